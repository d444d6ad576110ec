"""Tells a region where the simulator fails from mere bad luck, and keeps `auto` out of it."""

import math

import numpy as np

from sasim.methods.auto.lines import Readings
from sasim.methods.protocol import Stateful
from sasim.space import Array

# Failed sides must point one way this clearly, in standard errors, to count as a wall.
EVIDENCE = 3.0
# A side that fails at a wall counts as this many typical slopes uphill.
PUSH = 2.5
# The iterate stays about a probe away from a wall. So a review that saw it cuts the probes across
# it by this share, down to a least share of the scale; one that did not lets them recover.
NARROWING, NARROWEST, RECOVERY = 0.35, 0.01, 1.1


class Wall(Stateful):
    saved = ("direction", "count", "cap", "was_touched", "last_push")

    def __init__(self, dim: int) -> None:
        self.direction, self.count = np.zeros(dim), 0.0
        self.cap = np.full(dim, np.inf)
        # Whether a probe has met it since the last review, and the last line that it pushed.
        self.was_touched, self.last_push = False, 0

    def observe(self, read: Readings, u: Array, count: int, slope: float, line: int) -> None:
        """Once there is a wall, fills in the first `count` readings that failed on one side."""
        lone = read.failed_side != 0
        if not lone.any():
            return
        # Rayleigh's test on the directions of the failed sides.
        self.direction = 0.98 * self.direction + read.failed_side[lone] @ u[lone]
        self.count = 0.98**2 * self.count + int(lone.sum())
        excess = float(self.direction @ self.direction) / self.count - 1
        if excess <= EVIDENCE * math.sqrt(2 / len(self.direction)):
            return
        self.was_touched, lone[count:] = True, False
        if lone.any():
            push, self.last_push = PUSH * (slope or 1.0), line
            read.slopes[lone], read.rises[lone] = push * read.failed_side[lone], 2 * push

    def review(self, normal: Array, reach: Array, scale: Array) -> None:
        """`normal` is the wall's, in the parameters' coordinates."""
        if self.was_touched:
            shares = (normal * reach) ** 2
            narrowed = reach * (1 - NARROWING * shares / shares.max())
            is_across = shares > 0.2 * shares.max()
            self.cap = np.where(is_across, np.maximum(narrowed, NARROWEST * scale), self.cap)
        else:
            self.cap = self.cap * RECOVERY
        self.was_touched = False
