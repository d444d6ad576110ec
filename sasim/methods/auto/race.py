"""Compares a few points on shared seeds. The first keeps its place unless clearly beaten."""

import math

import numpy as np
from scipy.special import stdtrit

from sasim.methods.parts.moments import spread
from sasim.methods.protocol import Batch, Stateful
from sasim.space import Array

SEEDS_PER_HEAT = 3
# The chance that a challenger which is no better wins a heat.
FALSE_WIN = 0.02


class Race(Stateful):
    saved = ("points", "values", "allowance", "winner", "deviation")

    def __init__(self) -> None:
        self.points, self.values = np.empty((0, 0)), np.empty((0, 0))
        self.allowance = self.deviation = 0.0
        self.winner: Array | None = None

    def begin(self, points: Array, allowance: float, deviation: float = 0.0) -> None:
        """Leads are taken to vary by at least `deviation`: a few seeds can miss a rare penalty."""
        _, first = np.unique(points, axis=0, return_index=True)
        self.deviation = deviation
        self.points, self.allowance, self.winner = points[np.sort(first)], allowance, None
        self.values = np.empty((0, len(self.points)))

    def ask(
        self, calls_left: int, iteration: int, width: int = 0, is_last: bool = False
    ) -> Batch | None:
        """Nothing can undo a lucky win in the last race, so that one uses all its calls."""
        count = len(self.points)
        repeats = max(SEEDS_PER_HEAT, int(min(width, calls_left, self.allowance)) // count)
        calls, is_won = repeats * count, self.winner is not None and not is_last
        if count < 2 or is_won or calls > min(calls_left, self.allowance):
            return None
        self.allowance -= calls
        seeds = [row - row % count for row in range(calls)]
        points = np.tile(self.points, (repeats, 1))
        return Batch(points, ["race"] * calls, seeds, iteration)

    def value(self, point: Array) -> float:
        """The mean of the calls at a point that is in the race, or else NaN."""
        values = (
            self.values[:, (self.points == point).all(axis=1)] if len(self.values) else self.values
        )
        return float(np.nanmean(values)) if np.isfinite(values).any() else math.nan

    def tell(self, values: list[float]) -> None:
        self.values = np.vstack([self.values, np.reshape(values, (-1, len(self.points)))])
        holder_works = np.isfinite(self.values[:, 0]).any()
        staying, best, self.winner = [0], 0.0, None
        for j in range(1, len(self.points)):
            leads = self.values[:, 0] - self.values[:, j]
            leads = leads[np.isfinite(leads)]
            if not holder_works and np.isfinite(self.values[:, j]).all():
                self.winner = self.points[j]
                return
            if len(leads) < 2:
                continue
            margin = (
                stdtrit(len(leads) - 1, 1 - FALSE_WIN)
                * max(spread(leads), self.deviation)
                / math.sqrt(len(leads))
            )
            if leads.mean() > -margin:
                staying.append(j)
            if leads.mean() > max(margin, best):
                self.winner, best = self.points[j], float(leads.mean())
        self.points, self.values = self.points[staying], self.values[:, staying]
