"""Measures slope and curvature at the start, for gains that the user left out."""

import math

import numpy as np

from sasim.methods.directions import unit_vectors
from sasim.methods.gains import Gains
from sasim.methods.protocol import Batch, Stateful
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

# With six, pure noise passes for curvature (all second differences positive) once in 64.
TRIPLES = 6
# The spans tried, in sizes of each parameter, until the curvature stands out of the noise.
SPANS = (0.1, 0.3, 0.9)
BUDGET_SHARE = 0.1
# Where no curvature shows, the optimum is taken to be at most this many sizes away.
FARTHEST_OPTIMUM = 30.0


def triples(space: Space, x: Array, offsets: Array) -> Array:
    """Rows (centre, plus, minus) for each offset, moved inward so that they stay symmetric."""
    offsets = np.sign(offsets) * np.minimum(np.abs(offsets), (space.upper - space.lower) / 2)
    whole = space.integer & ~space.log
    offsets = np.where(whole, np.sign(offsets) * np.maximum(np.floor(np.abs(offsets)), 1), offsets)
    lowest, highest = space.lower + np.abs(offsets), space.upper - np.abs(offsets)
    centres = space.rounded(np.minimum(np.maximum(x, lowest), highest))
    points = np.stack([centres, centres + offsets, centres - offsets], axis=1)
    return space.rounded(space.clip(points.reshape(-1, space.dim)))


class Calibration(Stateful):
    """Second differences along random directions, in the units of the gains' span."""

    saved = ("rounds", "done", "span", "trace", "stiffest")

    def __init__(self, space: Space, gains: Gains, seed: int, needed: bool) -> None:
        self.space, self.gains, self.seed = space, gains, seed
        self.rounds, self.done = 0, not needed
        self.span = gains.c if gains.c_is_given else SPANS[0]
        # The trace of the Hessian, and a bound on its largest eigenvalue.
        self.trace = self.stiffest = 1.0

    def ask(self, calls_left: int) -> Batch:
        count = int(min(TRIPLES, max(1, calls_left * BUDGET_SHARE / 3)))
        rng = stream(self.seed, Purpose.CALIBRATION, self.rounds)
        directions = unit_vectors(rng, count, self.space.dim) * math.sqrt(self.space.dim)
        points = triples(self.space, self.space.start, directions * self.span * self.gains.unit)
        affordable = 3 * count * (self.rounds + 2) <= 2 * calls_left * BUDGET_SHARE
        seeds = [row - row % 3 for row in range(3 * count)]
        return Batch(points, ["calibration"] * len(points), seeds, 0, {"again": affordable})

    def tell(self, batch: Batch, values: list[float]) -> None:
        self.rounds += 1
        centre, plus, minus = np.reshape(values, (-1, 3)).T
        whole = ~np.isnan(centre + plus + minus)
        again = batch.context["again"] and self.rounds < len(SPANS)
        if not whole.any():
            self.done = not again
            self.span /= 3
            return
        offsets = (batch.points[1::3] - batch.points[2::3])[whole] / (2 * self.gains.unit)
        lengths = np.sqrt((offsets**2).mean(axis=1))
        curvatures = ((plus - centre) + (minus - centre))[whole] / lengths**2
        if again and whole.all() and not self.gains.c_is_given and curvatures.min() <= 0:
            self.span = max(self.span, SPANS[self.rounds])
            return
        slope = math.sqrt(np.mean(((plus - minus)[whole] / (2 * lengths)) ** 2))
        size = math.sqrt(np.mean((self.space.size / self.gains.unit) ** 2))
        self.trace = max(float(np.abs(curvatures).mean()), slope / (FARTHEST_OPTIMUM * size)) or 1.0
        # Over the sphere, the spread of Δ′HΔ gives the size of H's uneven part.
        uneven = float(curvatures.std()) if len(curvatures) > 2 else self.trace
        self.stiffest = min(self.trace, self.trace / self.space.dim + 1.5 * uneven)
        self.done = True
