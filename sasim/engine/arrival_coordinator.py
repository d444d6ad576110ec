"""`order: arrival`: the method takes its steps on a thread, while calls are handed out and logged.

A step is in the journal before it is taken, and uses every call logged before it. So the journal
alone says what the method knew each time that it asked.
"""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from sasim.engine.arrival_search import ArrivalSearch, StepReport
from sasim.engine.coordinator import Call, Coordinator, Pool, Staff
from sasim.engine.pace import Pace
from sasim.engine.restoring import Restored
from sasim.engine.rounds import Round
from sasim.log import records
from sasim.log.journal import Journal
from sasim.log.outputs import Outputs
from sasim.log.records import Observation, Step
from sasim.log.recovery import Recovered
from sasim.methods.settings import batch_of
from sasim.methods.strategy import Estimate
from sasim.simulators.calls import Outcome

# The point that is shown as progress is worked out this often.
GLANCE_SECONDS = 0.2


class ArrivalCoordinator(Coordinator):
    search: ArrivalSearch

    def __init__(
        self, restored: Restored, journal: Journal, recovered: Recovered, checksums: dict[str, str]
    ) -> None:
        self._events, self._last_step = restored.events, Step(1, 0)
        self._pace = Pace(batch_of(restored.search.experiment.method))
        # While a step is under way the search is the thread's alone, and logged calls wait here.
        self._inbox: list[tuple[Round, int, float, Outputs | None]] = []
        self._thread = ThreadPoolExecutor(1, "method")
        self._under_way: Future[StepReport] | None = None
        super().__init__(restored, journal, recovered, checksums)
        self._glance, self._glanced_at = super().glance(), time.monotonic()

    @property
    def is_finished(self) -> bool:
        return not self._under_way and self.search.finished

    def glance(self) -> tuple[Estimate, int]:
        return self._glance if self._under_way else super().glance()

    def keep_up(self, pool: Pool, is_watched: bool) -> bool:
        """Takes in a step that has ended, and begins the next. True if one brought an iteration."""
        updated = False
        if self._under_way:
            if not self._under_way.done():
                return False
            updated = self._end_step()
        step, wake = self._pace.next_step(pool.staff), pool.wake
        step = step._replace(is_quiet=wake is not None and self._pace.is_quiet)
        if not (pool.is_ready and self._is_due(step)):
            return updated
        self._begin(step)
        if wake is None:
            return self._take_in(self._step(step))
        self._under_way = self._thread.submit(self._step_aside, step, is_watched)
        self._under_way.add_done_callback(lambda _: wake())
        return updated

    def settle(self) -> None:
        width = self.search.strategy.width
        while self._is_due(step := self._pace.next_step(Staff(width, width))):
            self._begin(step)
            self._take_in(self._step(step))

    def come_to_rest(self) -> None:
        if self._under_way:
            self._end_step()
        if self.search.arrived:
            self._begin(step := self._last_step._replace(wanted=0))
            self._take_in(self._step(step))

    def close(self) -> None:
        self._thread.shutdown()

    def record(self, call: Call, outcome: Outcome, worker: str) -> None:
        self._pace.note_call(outcome.seconds)
        super().record(call, outcome, worker)

    def _receive(self, asked: Round, row: int, value: float, outputs: Outputs | None) -> None:
        if self._under_way:
            self._inbox.append((asked, row, value, outputs))
        else:
            self.search.receive(asked, row, value, outputs)

    def _is_due(self, step: Step) -> bool:
        search = self.search
        has_room = step.wanted > max(self._last_step.wanted, search.open_calls)
        has_news = search.arrived or step.is_quiet > self._last_step.is_quiet
        return not search.finished and bool(has_news or has_room or not search.open_calls)

    def _begin(self, step: Step) -> None:
        self.journal.append(records.step_frame(step))
        self._last_step = step

    def _step(self, step: Step) -> StepReport:
        if self._must_sync:
            self.journal.sync()
            self._must_sync = False
        return self.search.step(step)

    def _step_aside(self, step: Step, is_watched: bool) -> StepReport:
        began = time.monotonic()
        self.journal.sync()
        report = self.search.step(step)
        if is_watched or began > self._glanced_at + GLANCE_SECONDS:
            self._glance, self._glanced_at = super().glance(), began
        self._pace.note_step(time.monotonic() - began)
        return report

    def _end_step(self) -> bool:
        assert self._under_way
        report = self._under_way.result()
        self._under_way, inbox, self._inbox = None, self._inbox, []
        for logged in inbox:
            self.search.receive(*logged)
        return self._take_in(report)

    def _take_in(self, report: StepReport) -> bool:
        self._log(report)
        for asked in report.asked:
            self._enqueue(asked)
        self._adopt_budget()
        self.checkpoint_if_due(time.monotonic())
        return bool(report.iterations) and not self.search.stop

    def _log(self, report: StepReport) -> None:
        self._note_outputs(report.changed)
        if report.values:
            self.failures.judge(report.values, len(report.values) / self._last_step.workers)
        for number, update in report.iterations:
            self._log_iteration(number, update)

    def _catch_up(self) -> None:
        events, self._events = self._events, []
        for event in events:
            if isinstance(event, Step):
                self._last_step = event._replace(wanted=0)
                self._log(self.search.step(event))
            else:
                self._replay_call(event)
            if self._replay.has_diverged:
                self._rebuild()
                break
        if not self._replay.is_exact:
            self._note_another_path()
        for asked in self.search.pending:
            self._enqueue(asked)

    def _replay_call(self, call: Observation) -> None:
        search, replay = self.search, self._replay
        found = search.find(call.id)
        if found is None or found[0].values[found[1]] is not None:
            replay.has_diverged = True
            return
        asked, row = found
        replay.compare(call, asked, row, np.ptp(asked.x, axis=0))
        del replay.logged[call.id]
        search.has_worked |= call.status == "ok"
        search.receive(asked, row, call.value if call.status == "ok" else math.nan, call.outputs)
