"""Keeps `auto` off plateaus and cliffs, and remembers the best points seen."""

import math
from typing import Literal

import numpy as np

from sasim.methods.parts.moments import Fading
from sasim.methods.protocol import Stateful
from sasim.space import Array

# Standard errors by which a stretch of the run must be worse than the best to be undone.
RELAPSE = 4.0
# Worse by this many, the iterate is wandering rather than descending, and the gain is lowered.
SLIP = 2.0


class Guard(Stateful):
    """The truncation's reset point is the best place that the run has verified."""

    saved = (
        "values",
        "steps",
        "best_z",
        "best_value",
        "best_error",
        "probes",
        "probe_scores",
        "centre",
    )

    def __init__(self, dim: int) -> None:
        self.values: list[float] = []
        self.steps = Fading()
        self.best_z, self.best_value, self.best_error = np.zeros(dim), math.inf, math.inf
        # The lowest value seen, and the lowest once its seed's luck is taken out.
        self.probes: list[Array | None] = [None, None]
        self.probe_scores = [math.inf, math.inf]
        self.centre = Fading()

    def observe(self, points: Array, y: Array, centres: Array, groups: np.ndarray) -> None:
        self.centre.add(centres[np.isfinite(centres)], 6)
        for kind, scores in enumerate((y, y - centres[groups] + self.centre.mean)):
            best = int(np.argmin(np.where(np.isnan(scores), np.inf, scores)))
            if scores[best] < self.probe_scores[kind]:
                self.probes[kind], self.probe_scores[kind] = points[best], float(scores[best])
        for value in centres[np.isfinite(centres)].tolist():
            if self.values:
                self.steps.add(np.array([abs(value - self.values[-1])]), 20)
            self.values.append(value)

    def take_best_probes(self) -> list[Array]:
        found = [probe for probe in self.probes if probe is not None]
        self.probes, self.probe_scores = [None, None], [math.inf, math.inf]
        return found

    def judge(self, z: Array, margin: float) -> Literal["relapse", "slip"] | None:
        """Judges the values since the last review, taken near `z`. A relapse exceeds `margin`."""
        if len(self.values) < 3:
            return None
        value, count = float(np.median(self.values)), len(self.values)
        error, self.values = 1.1 * self.steps.mean / math.sqrt(count), self.values[-1:]
        loss, doubt = value - self.best_value, math.hypot(error, self.best_error)
        if loss > RELAPSE * doubt + margin:
            # The best was partly luck, so the next relapse has to be plainer.
            self.best_error *= 1.5
            self.values = []
            return "relapse"
        if value + error < self.best_value + self.best_error:
            self.best_z, self.best_value, self.best_error = z, value, error
        return "slip" if loss > SLIP * doubt else None
