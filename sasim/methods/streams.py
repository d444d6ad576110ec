"""All randomness of a run, as pure functions of its seed and a position in the run."""

from enum import IntEnum

import numpy as np

_MASK = 2**31 - 1


class Purpose(IntEnum):
    SEEDS = 0
    DIRECTIONS = 1
    ROUNDING = 2
    SET_UP = 3
    CURVATURE = 4
    INTERVAL = 5
    LINES = 6
    MODEL = 7
    SIDES = 8


def stream(seed: int, purpose: Purpose, position: int = 0) -> np.random.Generator:
    return np.random.default_rng([int(purpose), position, seed])


class SimulatorSeeds:
    """A keyed shuffle of the 31-bit numbers, so that no two groups of calls share a seed."""

    def __init__(self, seed: int, purpose: Purpose = Purpose.SEEDS) -> None:
        self._shift, self._flip = stream(seed, purpose).integers(_MASK, size=2).tolist()

    def __call__(self, call_id: int) -> int:
        bits: int = (call_id + self._shift) & _MASK
        bits = (bits ^ bits >> 15) * 0x2C1B3C6D & _MASK
        bits = (bits ^ bits >> 12 ^ self._flip) * 0x297A2D39 & _MASK
        return bits ^ bits >> 15 or 1
