"""Corrects an automatic step during the first part of a run, and then leaves it alone.

The curvature at the start can be far from that at the optimum.
"""

import math

import numpy as np

from sasim.methods.parts.moments import squared_length
from sasim.methods.state import Stateful
from sasim.space import Array

ADAPTATION_SHARE = 0.3
# The adaptation has at least this many windows, if each can have the few iterations that it needs.
WINDOWS, SHORTEST_WINDOW = 25, 3
# Successive windows that agree this well (a cosine) show a step that is too short.
AGREEMENT = 0.6
# Moves that add up, as a random walk, to this share of a size in a sweep show one that is too long.
WANDERING = 0.15
# A window that still moves this share as far as the one before it is approaching too slowly.
SLOW_APPROACH = 0.6
FACTOR = 2.0


class StepAdaptation(Stateful):
    saved = (
        "left",
        "agreed",
        "grown",
        "window",
        "sweep",
        "count",
        "total",
        "squares",
        "last_total",
        "last_squares",
    )

    def __init__(self, dim: int) -> None:
        self.left = self.window = self.count = self.agreed = self.grown = 0
        self.sweep, self.squares, self.last_squares = 1.0, 0.0, math.inf
        self.total = self.last_total = np.zeros(dim)

    def begin(self, iterations: float, sweep: float, delay: int = 0) -> None:
        """`sweep` iterations measure every direction once."""
        self.left, self.sweep = int(ADAPTATION_SHARE * iterations), sweep
        self.window = int(max(SHORTEST_WINDOW, min(2 * sweep, self.left / WINDOWS), 2 * delay))

    def factor(self, move: Array, come: Array) -> float:
        """For the step, given the latest move and the way come, both in sizes."""
        self.left, self.count = self.left - 1, self.count + 1
        self.total, self.squares = self.total + move, self.squares + squared_length(move)
        if self.count < self.window:
            return 1.0
        total, before, squares = self.total, self.last_total, self.squares
        lengths = math.sqrt(squared_length(total) * squared_length(before))
        agreement = float(np.sum(total * before)) / lengths if lengths else 0.0
        reach = max(1.0, math.sqrt(squared_length(come) / len(come)) / 2)
        wanders = (
            math.sqrt(squares / self.count / len(move) * min(self.sweep, 10)) > WANDERING * reach
        )
        self.grown = self.grown + 1 if squares > 2 * self.last_squares else 0
        factor = 1.0
        is_slow = squared_length(total) > SLOW_APPROACH**2 * squared_length(before)
        self.agreed = self.agreed + 1 if agreement > AGREEMENT and is_slow and not wanders else 0
        # In few dimensions chance agrees often. The last windows are kept for undoing a raise.
        if self.agreed >= 1 + 6 // (len(move) + 1) and self.left > 4 * self.window:
            factor, self.agreed = FACTOR, self.agreed - 1
        elif agreement < 0 and (wanders or self.grown >= 2):
            factor = 1 / FACTOR
        self.last_total, self.last_squares = total, squares * factor**2
        self.count, self.total, self.squares = 0, np.zeros(len(move)), 0.0
        return factor
