"""Decides when failed calls mean that the run should stop."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

from sasim.log.records import cause_of
from sasim.simulators.calls import Outcome

# The first calls go on until they cover a few places and seeds, so that a simulator which fails
# only around the start, or on some seeds, is not given up.
FEWEST_FIRST_CALLS, MOST_FIRST_CALLS, FIRST_SEEDS = 8, 25, 3
# A streak this long has outlasted the methods' retreats. Either (calls, rounds) is enough.
HOPELESS = ((30, 12), (200, 4))

# Keeps memory flat when every message is different.
MOST_CAUSES = 1000


class FailureWatch:
    def __init__(self, first_id: int | None) -> None:
        """`first_id` is the next call's, or None if the simulator has worked before."""
        self._first_ids = (
            range(0) if first_id is None else range(first_id, first_id + MOST_FIRST_CALLS)
        )
        self._first_failed_seeds: dict[int, int] = {}
        self._calls, self._rounds = 0, 0.0
        self.fails_from_the_start, self.first_error = False, ""
        self._causes: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def note(self, call_id: int, seed: int, outcome: Outcome) -> None:
        """Takes each failed call."""
        if call_id in self._first_ids:
            self._first_failed_seeds[call_id] = seed
            self.fails_from_the_start = self._first_calls_all_failed()
            self.first_error = self.first_error or outcome.error
        headline, cause = outcome.error.partition("\n")[0], cause_of(outcome.error)
        if len(self._causes) >= MOST_CAUSES and cause not in self._causes:
            return
        self._causes[cause] += 1
        self._examples.setdefault(cause, f"{headline} (observation {call_id})")

    def judge(self, values: Sequence[float | None], rounds: float = 1.0) -> None:
        if not self._causes:
            return
        if all(value is None or math.isnan(value) for value in values):
            self._calls, self._rounds = self._calls + len(values), self._rounds + rounds
        elif self._calls:
            self._calls = self._rounds = 0
            self._causes.clear()
            self._examples.clear()

    def _first_calls_all_failed(self) -> bool:
        """Goes by the calls' ids, so the order in which they arrive does not matter."""
        failed = self._first_failed_seeds
        seeds = [failed[i] for i in itertools.takewhile(failed.__contains__, self._first_ids)]
        enough_seeds = len(set(seeds)) >= FIRST_SEEDS or len(seeds) == MOST_FIRST_CALLS
        return len(seeds) >= FEWEST_FIRST_CALLS and enough_seeds

    @property
    def is_hopeless(self) -> bool:
        return self._calls > 0 and any(self._calls >= c and self._rounds >= r for c, r in HOPELESS)

    def commonest(self) -> str:
        cause, count = self._causes.most_common(1)[0]
        return f"The commonest cause, {count} times: {self._examples[cause]}."
