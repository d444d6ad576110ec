"""How many calls to keep open, so that a free worker need not wait while the method computes."""

import math
import time

from sasim.engine.coordinator import Staff
from sasim.log.records import Step

# A call that is chosen early knows less, so none is while a step takes this share of a call.
NEGLIGIBLE = 0.01
# A worker that is free just after a step has begun waits for that one and the next.
STEPS_AHEAD = 2
# At most so many calls for each worker are held in reserve.
MOST_RESERVE = 2
# The weight of the latest call or step in their mean times.
RECENT = 0.1
# Calls are unusually long when none has ended for so many times their mean, and seconds.
QUIET, LEAST_QUIET_SECONDS = 3.0, 1.0


class Pace:
    def __init__(self, batch: int) -> None:
        self._batch = batch
        self._call_seconds, self._calls, self._step_seconds = 0.0, 0, 0.0
        self._last_news = time.monotonic()

    def note_call(self, seconds: float) -> None:
        self._calls, self._last_news = self._calls + 1, time.monotonic()
        self._call_seconds += max(RECENT, 1 / self._calls) * (seconds - self._call_seconds)

    def note_step(self, seconds: float) -> None:
        """A step that fits the model anew is far longer than others, and must be bridged too."""
        self._step_seconds = max(seconds, (1 - RECENT) * self._step_seconds)

    @property
    def is_quiet(self) -> bool:
        patience = max(QUIET * self._call_seconds, LEAST_QUIET_SECONDS)
        return bool(self._calls) and time.monotonic() > self._last_news + patience

    def next_step(self, staff: Staff) -> Step:
        ready = max(staff.ready, 1)
        wanted = ready + self._reserve(ready)
        if not self._batch:
            return Step(max(staff.expected, 1), wanted)
        # Further workers would take a reserve at once.
        return Step(self._batch, self._batch if ready > self._batch else max(wanted, self._batch))

    def _reserve(self, workers: int) -> int:
        share = self._step_seconds / self._call_seconds if self._call_seconds else 0.0
        if share <= NEGLIGIBLE:
            return 0
        return math.ceil(min(STEPS_AHEAD * share, MOST_RESERVE) * workers)
