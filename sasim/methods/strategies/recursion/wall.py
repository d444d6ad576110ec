"""Tells a region where the simulator fails from bad luck, and keeps the recursion out of it."""

import math

import numpy as np

from sasim.methods.state import Stateful
from sasim.methods.strategies.recursion.lines import Differences
from sasim.space import Array

# Failed sides must point one way this clearly, in standard errors, to count as a wall.
EVIDENCE = 4.0
# A side that fails at a wall counts as this many typical slopes uphill.
PUSH = 2.5


class Wall(Stateful):
    saved = ("direction", "count", "last_push")

    def __init__(self, dim: int) -> None:
        self.direction, self.count, self.last_push = np.zeros(dim), 0.0, 0

    def observe(self, found: Differences, u: Array, count: int, slope: float, line: int) -> None:
        """Once there is a wall, fills in the first `count` differences that failed on one side."""
        lone = found.failed_side != 0
        if not lone.any():
            return
        # Rayleigh's test on the directions of the failed sides.
        self.direction = 0.98 * self.direction + found.failed_side[lone] @ u[lone]
        self.count = 0.98**2 * self.count + int(lone.sum())
        excess = float(self.direction @ self.direction) / self.count - 1
        lone[count:] = False
        if excess > EVIDENCE * math.sqrt(2 / len(self.direction)) and lone.any():
            push, self.last_push = PUSH * (slope or 1.0), line
            found.slopes[lone], found.curvatures[lone] = push * found.failed_side[lone], 2 * push
