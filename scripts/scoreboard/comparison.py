"""What got better or worse between two versions, on the same seeds, beyond chance."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from scoreboard.scores import Yardstick

LEVEL = 0.05
# Ending at ten times the start's distance from the best is as bad as a run can count.
_WORST_GAP = 10


@dataclass
class Change:
    label: str
    # For each seed, the logarithms of the gaps before and after.
    before: np.ndarray
    after: np.ndarray
    # How often chance alone would give such a change, given how many changes were looked at.
    chance: float = 1.0

    @property
    def factor(self):
        return float(np.exp(np.mean(self.after - self.before)))

    @property
    def verdict(self):
        if np.array_equal(self.before, self.after):
            return "the same"
        if self.chance > LEVEL:
            return "within chance"
        return "WORSE" if self.factor > 1 else "better"


def _by_flipping_signs(differences):
    """If nothing changed, each pair's difference is as likely to have had the other sign."""
    signs = np.random.default_rng(0).choice([-1, 1], (20_000, differences.size))
    return np.mean(np.abs(signs @ differences) >= abs(differences.sum()) - 1e-12)


def _by_students_t(differences):
    """A case has too few seeds for a test by signs to reach the level."""
    if not differences.any() or differences.size < 2:
        return 1.0
    return stats.ttest_1samp(differences, 0).pvalue if np.ptp(differences) > 1e-9 else 0.0


def tested(changes, test):
    """Benjamini and Hochberg's rule allows for the number of changes."""
    chances = stats.false_discovery_control([test(c.after - c.before) for c in changes])
    for change, chance in zip(changes, chances, strict=True):
        change.chance = chance
    return changes


def log_gaps(yardstick, runs):
    return np.log(np.clip(yardstick.gaps(runs), yardstick.floor, _WORST_GAP))


def changes_between(before, after):
    """The changes of the sets and of the cases. Both arguments map (set, case) to log gaps."""
    cases = {case: Change(" ".join(case), before[case], after[case]) for case in before}
    sets = []
    for name in dict.fromkeys(set_name for set_name, _ in cases):
        own = [change for (set_name, _), change in cases.items() if set_name == name]
        pooled = np.hstack([(change.before, change.after) for change in own])
        sets.append(Change(name, *pooled))
    return tested(sets, _by_flipping_signs), tested(list(cases.values()), _by_students_t)


def compare(before, after):
    """Rows for a table of the sets and of the cases that changed, and whether any got worse."""
    sticks = {case: Yardstick.of(*case) for case in before}
    sets, cases = changes_between(
        *({case: log_gaps(sticks[case], runs[case]) for case in runs} for runs in (before, after))
    )
    rows = [
        [
            change.label,
            change.before.size,
            f"{change.factor:.2f}",
            " → ".join(f"{np.exp(side.max()):.2g}" for side in (change.before, change.after)),
            " → ".join(f"{(side > 1e-9).sum()}" for side in (change.before, change.after)),
            f"{change.chance:.2g}",
            change.verdict,
        ]
        for change in [*sets, *(case for case in cases if case.chance <= LEVEL)]
    ]
    return rows, any(row[-1] == "WORSE" for row in rows)


HEADER = [
    "set or case",
    "pairs of runs",
    "gap, as a factor",
    "worst gap",
    "worse than the start",
    "chance",
    "verdict",
]
