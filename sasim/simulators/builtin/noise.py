"""Noise for the analytic simulators. Each value is a pure function of the call."""

import math
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sasim.schema import Finite, NotNegative, Whole
from sasim.space import Array


@dataclass(frozen=True)
class Noisy:
    noise: Literal["independent", "shared", "moving_average", "bounded", "heavy"] = "independent"
    sigma: NotNegative = 0.1
    # For moving_average: the weights b, and which sequence of innovations to use.
    weights: tuple[Finite, ...] = (1.0, 1.0)
    stream: Whole = 0

    def draw(self, x: Array, seed: int, call_id: int) -> float:
        if self.noise == "moving_average":
            # A lag is two calls, so the differences of successive pairs are the moving average.
            lagged = ((b, call_id - 2 * lag) for lag, b in enumerate(self.weights))
            terms = (
                b * np.random.default_rng([self.stream, n]).normal() for b, n in lagged if n >= 0
            )
            return self.sigma * sum(terms)
        if self.noise == "bounded":
            # Neither random nor of mean zero, and different on the two sides of a pair.
            return self.sigma * (call_id % 2 + math.sin(call_id / 7) ** 2) / 2
        key = [seed] if self.noise == "shared" else [seed, call_id, zlib.crc32(x.tobytes())]
        rng = np.random.default_rng(key)
        return self.sigma * (
            rng.standard_t(3) / math.sqrt(3) if self.noise == "heavy" else rng.normal()
        )
