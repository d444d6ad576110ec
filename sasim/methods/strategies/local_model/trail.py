"""Where the incumbent was before the last third or so of the calls."""

import numpy as np

from sasim.methods.state import Stateful
from sasim.space import Array

# It is noted each time that the calls have grown by this factor, and so many notes are kept.
GROWTH, NOTES = 1.15, 4


class Trail(Stateful):
    saved = ("points", "noted_at")

    def __init__(self, dim: int) -> None:
        self.points, self.noted_at = np.zeros((1, dim)), 0

    @property
    def earlier(self) -> Array:
        return np.asarray(self.points[0])

    def add(self, incumbent: Array, calls: int) -> None:
        if calls >= GROWTH * self.noted_at:
            self.points, self.noted_at = np.vstack([self.points, incumbent])[-NOTES:], calls
