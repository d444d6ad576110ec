"""Means and spreads."""

import math

import numpy as np

from sasim.methods.state import Stateful
from sasim.space import Array


def squared_length(vector: Array) -> float:
    # BLAS is faster, but splits a long sum among threads, whose number would change its last bits.
    return float(vector.dot(vector) if len(vector) < 1000 else np.add.reduce(vector * vector))


def spread(values: Array) -> float:
    """The standard deviation, safe for values whose squares would overflow or vanish."""
    offsets = values - values[0]
    largest = float(np.abs(offsets).max())
    return largest * float((offsets / largest).std(ddof=1)) if largest else 0.0


class Fading(Stateful):
    """A mean and variance over about the last `memory` terms."""

    saved = ("mean", "variance", "count")

    def __init__(self) -> None:
        self.mean = self.variance = self.count = 0.0

    def add(self, values: Array | list[float], memory: float) -> None:
        # For a handful of numbers, plain Python is several times faster than NumPy.
        terms = values if isinstance(values, list) else values.tolist()
        if not terms:
            return
        self.count = max(min(self.count + len(terms), memory), len(terms))
        share, mean = len(terms) / self.count, sum(terms) / len(terms)
        gap = mean - self.mean
        self.mean += share * gap
        within = sum([(term - mean) * (term - mean) for term in terms]) / len(terms)
        self.variance = (1 - share) * (self.variance + share * gap * gap) + share * within

    @property
    def error(self) -> float:
        return math.sqrt(self.variance / max(self.count - 1, 0.5))
