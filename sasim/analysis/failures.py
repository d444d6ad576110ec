"""Why and where calls failed."""

import itertools
import math
from collections import Counter

import numpy as np

from sasim.analysis.view import View
from sasim.log.records import cause_of
from sasim.space import Array


def commonest_causes(view: View) -> list[tuple[int, int, str]]:
    """(count, first id, first error) for each cause of failure."""
    failed = view.observations.select(["id", "error"]).filter(~view.ok)
    counts: Counter[str] = Counter()
    first: dict[str, tuple[int, str]] = {}
    for number, error in zip(failed["id"].to_pylist(), failed["error"].to_pylist(), strict=True):
        counts[cause := cause_of(error)] += 1
        first.setdefault(cause, (number, error))
    return [(count, *first[cause]) for cause, count in counts.most_common()]


def outermost(view: View, j: int, above: bool) -> Array:
    """A parameter in each call. Either side can make a match fail, so it is the outer one's."""
    if not view.is_paired:
        return view.x[:, j]
    return np.asarray((np.maximum if above else np.minimum)(view.x[:, j], view.opponents[:, j]))


def failure_boundary(view: View) -> tuple[int, float, bool] | None:
    """The parameter and threshold that best set failures apart, and whether they lie above."""
    rows = np.arange(len(view.ok))[:: max(1, len(view.ok) * len(view.names) // 5_000_000)]
    failed = ~view.ok[rows]
    bad, good = int(failed.sum()), int((~failed).sum())
    if min(bad, good) < 5:
        return None
    best, found = 0.0, None
    for j, above in itertools.product(np.flatnonzero(view.space.free), (True, False)):
        order = np.argsort(column := outermost(view, j, above)[rows])
        x, fails = column[order], failed[order]
        gaps = ((np.cumsum(~fails) / good - np.cumsum(fails) / bad)[:-1]) * (np.diff(x) > 0)
        at = int(np.argmax(gaps := gaps if above else -gaps))
        if gaps[at] > best:
            best, found = gaps[at], (int(j), float(x[at] / 2 + x[at + 1] / 2), above)
    # Kolmogorov and Smirnov's test. Calls that share a seed may fail together, so count seeds.
    seeds = len(np.unique(view.column("seed")[rows][failed]))
    critical = math.sqrt(math.log(2000 * view.space.dim) / 2 * (1 / seeds + 1 / good))
    return found if best > max(critical, 0.4) else None
