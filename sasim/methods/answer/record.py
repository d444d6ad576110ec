"""What is kept of all the calls of a run, whichever strategy made them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sasim.methods.evidence.noise import Noise
from sasim.methods.goals.goal import Goal
from sasim.methods.observations import Observations
from sasim.methods.state import Stateful


class Record(Stateful):
    """In noise the best call is only the luckiest, so from then on none is kept."""

    saved = ("noise", "best", "best_outputs", "has_failures")

    def __init__(self, goal: Goal, no_calls: Observations) -> None:
        self.goal, self.noise, self.has_failures = goal, Noise(goal.declares_noise), False
        # The best feasible call, if there is one, and its named outputs.
        self.best, self.best_outputs = no_calls, None

    def add(self, calls: Observations, outputs: Sequence[Any]) -> None:
        """`calls` are in the user's units."""
        self.has_failures = self.has_failures or not calls.worked.all()
        if self.noise.is_present or not len(calls.x):
            return
        self.noise.observe(calls)
        both = self.best.joined(calls)
        merits = self.goal.merits(both, self.best)
        row = int(np.argmin(merits))
        if row >= len(self.best.x) and merits[row] < np.inf:
            self.best, self.best_outputs = both.rows([row]), outputs[row - len(self.best.x)]
