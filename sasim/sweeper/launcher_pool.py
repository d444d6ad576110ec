"""Makes a run's calls as jobs of one of Hydra's launchers."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from hydra.plugins.launcher import Launcher

from sasim.engine.coordinator import Call, Finished, Staff
from sasim.engine.interrupts import Interrupts
from sasim.simulators.calls import Outcome, describe
from sasim.sweeper.job_outcomes import UNDER_WAY, JobNotes, outcome_of

DIED_ONCE = (
    "The sweep died during job {}, which is run again. If it dies there once more, the next "
    "resume counts the job as failed. With hydra/launcher=joblib, a sweep outlives such jobs."
)
DIED_TWICE = "The sweep's process died in this job, twice."


class LauncherPool:
    """A job's number is its call's id."""

    is_ready, is_busy, wake = True, False, None

    def __init__(
        self,
        launcher: Launcher,
        words_for: Callable[[Call], list[str]],
        notes: JobNotes,
        width: int,
        interrupts: Interrupts,
    ) -> None:
        self._launcher, self._words_for, self._notes = launcher, words_for, notes
        self._interrupts, self._name = interrupts, type(launcher).__name__
        self.staff = Staff(width, width)
        # The calls that ran together when the launcher broke. Each is made again by itself.
        self._suspects: set[int] = set()
        self._has_launched = False

    def exchange(self, todo: deque[Call], wait: float) -> Iterator[Finished]:
        if self._interrupts.requested:
            raise KeyboardInterrupt
        # After a kill, jobs may have ended that the log lacks.
        ended, is_interrupted = self._noted(list(todo)), False
        if not (ended or self._has_launched):
            ended, self._has_launched = self._fatal(list(todo)), True
        if todo and not ended:
            ended, is_interrupted = self._launch(self._next_batch(todo))
        for call, outcome in ended.items():
            todo.remove(call)
            yield call, outcome, self._name
            self._notes.remove(call.id)
        if is_interrupted:
            raise KeyboardInterrupt

    def close(self) -> None:
        pass

    def _next_batch(self, todo: deque[Call]) -> list[Call]:
        batch = [todo[0]]
        for call in list(todo)[1 : self.staff.ready]:
            if call.id != batch[-1].id + 1 or {call.id, batch[0].id} & self._suspects:
                break
            batch.append(call)
        return batch

    def _noted(self, calls: list[Call]) -> dict[Call, Outcome]:
        found = {call: self._notes.read(call.id, self._words_for(call)) for call in calls}
        return {call: own for call, own in found.items() if own and own.status != UNDER_WAY}

    def _fatal(self, calls: list[Call]) -> dict[Call, Outcome]:
        """A job in the sweep's own process can take that with it, at every resume."""
        notes = {call: self._notes.read(call.id, self._words_for(call)) for call in calls}
        begun = [(call, note) for call, note in notes.items() if note]
        if len(begun) != 1:
            return {}
        ((call, note),) = begun
        if self._notes.has_died_before(call.id):
            return {call: note._replace(status="error", error=DIED_TWICE)}
        print(f"note: {DIED_ONCE.format(call.id)}", file=sys.stderr)
        return {}

    def _launch(self, batch: list[Call]) -> tuple[dict[Call, Outcome], bool]:
        started, self._interrupts.may_raise = time.time(), True
        try:
            jobs = self._launcher.launch(list(map(self._words_for, batch)), batch[0].id)
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            self._interrupts.may_raise = False
            ended = self._noted(batch)
            if self._interrupts.requested or isinstance(error, KeyboardInterrupt):
                return self._kept_after_interrupt(batch, ended), True
            return ended | self._crashed(
                [c for c in batch if c not in ended], error, started
            ), False
        self._interrupts.may_raise = False
        ended = self._noted(batch)
        for call, job in zip(batch, jobs, strict=True):
            ended[call] = ended.get(call) or outcome_of(job, started)
        if self._interrupts.requested:
            return self._kept_after_interrupt(batch, ended), False
        return ended, False

    def _kept_after_interrupt(
        self, batch: list[Call], ended: dict[Call, Outcome]
    ) -> dict[Call, Outcome]:
        """A job that is cut short, or turns the interrupt into its own error, has not failed."""
        kept = {call: own for call, own in ended.items() if own.status == "ok"}
        for call in set(batch) - set(kept):
            self._notes.remove(call.id)
        return kept

    def _crashed(
        self, unfinished: list[Call], error: BaseException, started: float
    ) -> dict[Call, Outcome]:
        """A job that exits or dies takes the launcher's whole batch with it."""
        if len(unfinished) != 1:
            self._suspects |= {call.id for call in unfinished}
            return {}
        why = describe(error)
        return {unfinished[0]: Outcome(math.nan, "error", why, started, time.time() - started)}
