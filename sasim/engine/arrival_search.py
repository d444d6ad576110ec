"""`order: arrival`: each result is used as it comes, and calls are asked for as workers are free.

What it asks depends only on the experiment, the values, and the steps that the journal records.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sasim.engine.rounds import Round, gathered
from sasim.engine.search import FINAL, ChangedOutputs, Search
from sasim.experiment.settings import Experiment
from sasim.log.history import History
from sasim.log.outputs import Outputs
from sasim.log.records import Step
from sasim.methods.settings import batch_of, is_on_arrival
from sasim.methods.strategy import Batch, Estimate, Shortlist, Update

# Left to itself, a run takes on so many workers at most that each has this many calls to make.
CALLS_PER_WORKER = 8
# An awaited round is told as it stands when later calls have taken this many times a call's time.
OVERDUE = 3.0
# The answer is chosen once the calls in flight are one, or at most this share of those in.
UNSEEN_SHARE = 1 / 8
# An awaited round is down to its stragglers when it lacks one call, or this share.
STRAGGLERS_SHARE = 1 / 4
Row = tuple[Round, int]


def new_search(experiment: Experiment) -> Search:
    return (ArrivalSearch if is_on_arrival(experiment.method) else Search)(experiment)


@dataclass
class StepReport:
    values: Sequence[float | None] = ()
    changed: list[ChangedOutputs] = field(default_factory=list)
    # With their numbers.
    iterations: list[tuple[int, Update]] = field(default_factory=list)
    asked: list[Round] = field(default_factory=list)


class ArrivalSearch(Search):
    saved = (*Search.saved, "arrived", "open_calls", "on_test")

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        # The ids of the calls that the next step will use, and how many calls have not ended.
        self.arrived: list[int] = []
        self.open_calls = 0
        # The point that stop.target is or was last tested at. The search moves on meanwhile.
        self.on_test: Sequence[Any] | None = None

    @property
    def finished(self) -> bool:
        return self.choice.is_made and not self.pending

    @property
    def most_in_flight(self) -> int:
        useful = max(self.strategy.width, self.budget // CALLS_PER_WORKER)
        return int(min(batch_of(self.experiment.method) or useful, self.usually_in_flight))

    @property
    def usually_in_flight(self) -> float:
        batch = batch_of(self.experiment.method) or math.inf
        return min(batch, self.strategy.most_open(self.budget))

    def find(self, call_id: int) -> Row | None:
        place = bisect.bisect_right(self.pending, call_id, key=lambda asked: asked.first_id)
        asked = self.pending[place - 1] if place else None
        is_within = asked and call_id < asked.first_id + len(asked.x)
        return (asked, call_id - asked.first_id) if asked and is_within else None

    def receive(self, asked: Round, row: int, value: float, outputs: Outputs | None) -> None:
        asked.values[row], asked.outputs[row] = value, outputs
        asked.missing -= 1
        self.open_calls -= 1
        self.arrived.append(asked.first_id + row)

    def step(self, step: Step) -> StepReport:
        report, arrived = StepReport(), list(filter(None, map(self.find, self.arrived)))
        self.arrived = []
        if arrived:
            self.guarded(self._use, arrived, step.workers, report)
            self._check_halfwidth()
        while self.open_calls < step.wanted and (asked := self._ask_more(step)):
            self.open_calls += len(asked.x)
            report.asked.append(asked)
        return report

    def take_over(self, history: History) -> None:
        super().take_over(history)
        self.arrived, self.open_calls, self.on_test = [], 0, None

    def _use(self, arrived: list[Row], workers: int, report: StepReport) -> None:
        for asked, row in arrived:
            report.changed += self.fail_changed_outputs(asked, [row])
        together = gathered(arrived)
        self.told, report.values = self.told + len(arrived), together.values
        self._keep(self._calls_of(together), together.outputs)
        for rows in _by_plan([(a, row) for a, row in arrived if a.batch.telling != "whole"]):
            part = gathered(rows)
            if part.batch.telling == "awaited":
                calls = self._for_strategy(part, self._calls_of(part))
                self.strategy.overhear(part.batch.stage, calls)
            elif update := self._pass_on(part, self._calls_of(part)):
                for _ in {
                    asked for asked, _ in rows if asked.batch.is_iteration and not asked.missing
                }:
                    self._count(update, report)
        for asked in dict.fromkeys(asked for asked, _ in arrived if not asked.missing):
            self.pending.remove(asked)
            if asked.batch.telling != "piecemeal" and not asked.is_told:
                self._tell_whole(asked, report)
        for asked in self._overdue(arrived, workers):
            self._tell_whole(asked, report)

    def _tell_whole(self, asked: Round, report: StepReport) -> None:
        asked.is_told = True
        if update := self._pass_on(asked, self._calls_of(asked)):
            self._count(update, report)

    def _count(self, update: Update, report: StepReport) -> None:
        self.iterations += 1
        self.path.add(self.iterations, update.x)
        report.iterations.append((self.iterations, update))

    def _overdue(self, arrived: list[Row], workers: int) -> list[Round]:
        """With n later calls running, each that ends stands for 1/n of a call's time."""
        found, up_to_it = [], 0
        for asked in self.pending:
            up_to_it += asked.missing
            if up_to_it > workers:
                break
            if asked.is_awaited and (later := sum(a.first_id > asked.first_id for a, _ in arrived)):
                running = min(self.open_calls - up_to_it + later, max(workers - up_to_it, 1))
                asked.age += later / running
                found += [asked] * (asked.age >= OVERDUE)
        return found

    def _ask_more(self, step: Step) -> Round | None:
        if not self.is_closing:
            if not self.stop and self.open_calls >= self.strategy.most_open(self.budget):
                return None
            if not self.stop and (batch := self._ask_search_now(step)):
                return self._open_search(batch)
            if self._must_hear_more():
                return None
            self._begin_closing()
        if self.choice.is_made or any(asked.batch.stage == FINAL for asked in self.pending):
            return None
        # A race makes all its calls at once.
        return self._ask_final(self.budget)

    def _ask_search_now(self, step: Step) -> Batch | None:
        left = self._calls_left()
        if self.experiment.stop.target is not None and not self._has_open("target"):
            own = self.guarded(self.strategy.estimate)
            if test := self._target_calls(own, 0, left):
                self.on_test, test.telling = own, "awaited"
                return test
        awaited, width = self._awaited(), self.strategy.widest
        moving = sum(asked.batch.telling == "whole" for asked in self.pending)
        delay = max(moving, math.ceil(step.workers / width) - 1)
        turn = self._turn(left, len(awaited), delay)._replace(
            workers=step.workers, free=step.wanted - self.open_calls, is_quiet=step.is_quiet
        )
        batch = self._ask_strategy(turn)
        if batch or not (awaited and left) or self.open_calls > _stragglers(awaited[0]):
            return batch
        # With nothing else in flight, only a call can show that time is passing. A set-up has so
        # few rounds that it need not wait for a clock, which an `Optimizer` lacks.
        is_due = step.is_quiet or awaited[0].age or awaited[0].batch.roles[0] == "calibration"
        if not is_due or self._has_open("spare"):
            return None
        return Batch(
            self.space.rounded(self.guarded(self.strategy.estimate).x)[None], ["spare"], [0]
        )

    def _awaited(self) -> list[Round]:
        return [a for a in self.pending if a.is_awaited and a.batch.roles[0] != "target"]

    def _has_open(self, role: str) -> bool:
        return any(a.batch.roles[0] == role and not a.is_told for a in self.pending)

    def _must_hear_more(self) -> bool:
        """Before the answer is chosen. Calls that end later cannot move it."""
        may_go_on = not self.stop and self._calls_left() and self._iterations_left()
        if may_go_on and (self._awaited() or self.strategy.is_waiting):
            return True
        if not self.final_calls.kept_of(self.budget):
            return self.open_calls > 0
        share = 0 if may_go_on and self.strategy.has_converged else UNSEEN_SHARE
        return self.open_calls > max(min(1, self.told), share * self.told)

    def _shortlist(self) -> Shortlist:
        found = super()._shortlist()
        if self.stop == "target" and self.on_test:
            return Shortlist([Estimate(*self.on_test)], deviation=found.deviation)
        return found


def _by_plan(rows: list[Row]) -> list[list[Row]]:
    """The calls that a strategy can take together."""
    groups: dict[Any, list[Row]] = {}
    for asked, row in rows:
        batch = asked.batch
        key = asked if batch.telling == "awaited" else (batch.stage, *batch.plan)
        groups.setdefault(key, []).append((asked, row))
    return list(groups.values())


def _stragglers(asked: Round) -> float:
    return max(1, STRAGGLERS_SHARE * len(asked.x))
