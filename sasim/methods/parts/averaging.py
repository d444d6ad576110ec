"""Weighted means of the iterates."""

from sasim.methods.state import Stateful
from sasim.space import Array


class WeightedMean(Stateful):
    """Dippon and Renz (1.2), divided by the sum of the weights so that they add up to 1."""

    saved = ("mean", "total")

    def __init__(self, start: Array) -> None:
        self.mean, self.total = start, 0.0

    def add(self, x: Array, weight: float) -> float:
        """Returns the share of the new term."""
        self.total += weight
        share = weight / self.total
        self.mean = x if share == 1 else self.mean + share * (x - self.mean)
        return share

    def restart(self, x: Array) -> None:
        self.mean, self.total = x, 0.0
