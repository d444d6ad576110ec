"""The interval for the optimum, at any level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sasim.errors import ExperimentError
from sasim.log.records import Array

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Limits:
    """The interval for the optimum at a few levels: `low` and `high` have a row for each."""

    levels: tuple[float, ...]
    low: Array
    high: Array
    # The parameters' bounds (two rows), and which are integers.
    bounds: Array
    integer: np.ndarray
    # Halving the width takes 2 ** cost_exponent times the calls.
    cost_exponent: float

    def at(self, level: float) -> Array:
        scores = [NormalDist().inv_cdf((1 + p) / 2) for p in (*self.levels, level)]
        above = min(int(np.searchsorted(scores[:-1], scores[-1])), len(self.levels) - 1)
        share = (scores[-1] - scores[above - 1]) / (scores[above] - scores[above - 1])
        known = np.isfinite(self.low[-1]) & np.isfinite(self.high[-1])
        low, high = (
            np.clip((1 - share) * table[above - 1] + share * table[above], *self.bounds)
            for table in (np.where(known, self.low, 0), np.where(known, self.high, 0))
        )
        # Interpolation may leave a whole number off by a rounding error.
        low = np.where(self.integer, np.floor(low + 1e-9), np.minimum(low, self.low[0]))
        high = np.where(self.integer, np.ceil(high - 1e-9), np.maximum(high, self.high[0]))
        return np.where(known[:, None], np.column_stack([low, high]), UNBOUNDED)


def halfwidth_excess(
    limits: Limits | None, names: list[str], halfwidth: float | Mapping[str, float]
) -> float:
    """The largest ratio of a 95% half-width to the wanted one."""
    wanted = dict(halfwidth) if isinstance(halfwidth, Mapping) else dict.fromkeys(names, halfwidth)
    is_sound = all(0 < width < math.inf for width in wanted.values())
    if not wanted or set(wanted) - set(names) or not is_sound:
        raise ExperimentError(
            "The half-width must be a number above 0, or map parameter names to such numbers. "
            f"The parameters are: {', '.join(names[:20])}.",
            "stop.halfwidth",
        )
    if limits is None:
        return math.inf
    low, high = limits.at(0.95).T
    targets = np.array([wanted.get(name, math.inf) for name in names])
    # An integer's interval is rounded outward, so it never gets narrower than ±1.
    targets = np.where(limits.integer, np.maximum(targets, 1.0), targets)
    return float(np.max((high - low)[np.isfinite(targets)] / 2 / targets[np.isfinite(targets)]))
