"""A method under a budget: hands out rounds of calls and takes their values, strictly in order.

It has no clock and no files, so what it asks depends only on the experiment and the values.
"""

import functools
import math
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sasim.engine.final_calls import Final, final_calls, final_counts, least_budget
from sasim.engine.intervals import limits_of
from sasim.engine.target import TargetTest
from sasim.errors import ExperimentError
from sasim.experiment.earlier_calls import best_place
from sasim.experiment.settings import MAX_BUDGET, Experiment
from sasim.log.history import History
from sasim.log.limits import Limits, halfwidth_excess
from sasim.log.outputs import Outputs, Shapes, mismatch, shapes_of
from sasim.log.records import Observation
from sasim.methods.protocol import Batch, Calls, FitFindings, Method, Region, Stateful, Update
from sasim.methods.recipes import build_method
from sasim.methods.settings import batch_of, lookahead_of
from sasim.methods.streams import SimulatorSeeds
from sasim.space import Array

T = TypeVar("T")
# The interval is looked at each time that the calls have grown by this factor.
HALFWIDTH_CHECK_GROWTH = 1.15
_FINAL_SEEDS = MAX_BUDGET + 2**24


@dataclass(slots=True)
class Round:
    batch: Batch
    first_id: int
    iteration: int
    # In the user's coordinates.
    x: Array
    seeds: list[int]
    # None until logged; NaN for a failed call.
    values: list[float | None]
    missing: int
    is_final: bool
    outputs: list[Outputs | None]


class Search(Stateful):
    saved = (
        *("budget", "spent", "next_id", "told", "iterations", "renumbered", "next_check"),
        *(
            "stop",
            "final",
            "finals",
            "target_test",
            "has_worked",
            "shapes",
            "last_projected",
            "origin",
            "method",
        ),
    )

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.space, stop = experiment, experiment.space, experiment.stop
        # Where the method started, if it took over from a checkpoint that could not be used.
        self.origin: Array | None = None
        self.problem, self.has_verdicts = experiment.problem, bool(experiment.problem.noisy)
        self._has_quantities = bool(self.problem.quantity_count)
        self.lookahead = lookahead_of(experiment.method)
        self.sign = -1.0 if experiment.goal == "maximize" else 1.0
        earlier, self._seed = experiment.earlier, experiment.seed
        if earlier:
            # Otherwise a run would repeat the directions and seeds of the one that it starts from.
            self._seed += (1 + zlib.crc32(earlier.seeds.tobytes() + earlier.x.tobytes())) << 33
        self.method = self._new_method()
        if earlier and not self._teach(earlier):
            self.origin = best_place(earlier, experiment.goal)
            self.method = self._new_method()
        self.budget = experiment.budget
        if self.budget < (least := least_budget(self.method.least_calls, self.has_verdicts)):
            raise ExperimentError(
                f"budget is {self.budget}, but one iteration of {experiment.method.name} and the "
                f"final estimate need {least} calls. Give a budget of at least {least}.",
                "budget",
            )
        if stop.halfwidth:
            halfwidth_excess(None, self.space.names, stop.halfwidth)
            if reason := self.method.why_never_an_interval():
                raise ExperimentError(
                    f"stop.halfwidth needs an interval. {reason}", "stop.halfwidth"
                )
        self.pending: deque[Round] = deque()
        self.spent = self.next_id = self.told = self.iterations = self.renumbered = self.finals = 0
        self.next_check = 0.0
        # Why the search ended, and the final calls: the answer and its values with the start's.
        self.stop: str | None = None
        self.final: Final | None = None
        # The outputs of the first call that worked, and the last call that a constraint moved.
        self.shapes: Shapes | None = None
        self.last_projected = -1
        self.target_test, self.has_worked = TargetTest(), False
        # The intervals with which the run ended under another release.
        self.stored_limits: Limits | None = None
        self._seed_for = SimulatorSeeds(self._seed)

    def _new_method(self) -> Method:
        experiment, stop = self.experiment, self.experiment.stop
        space = self.space if self.origin is None else self.space.started_at(self.origin)
        return _quietly(
            build_method,
            experiment.method,
            space,
            self.problem,
            self._seed,
            stop.iterations,
            bool(stop.halfwidth),
        )

    def _teach(self, calls: Calls) -> bool:
        working = calls._replace(x=self.space.to_working(calls.x), values=self.sign * calls.values)
        return self._guarded(self.method.learn, working)

    def _calls_of(self, rows: Iterable[Observation]) -> Calls:
        x, seeds = np.array([row.x for row in rows]), np.array([row.seed for row in rows])
        values = [row.value if row.status == "ok" else math.nan for row in rows]
        return Calls(
            x, seeds, np.array(values), self.quantities(x, values, [r.outputs for r in rows])
        )

    def quantities(self, x: Array, values: list[float], outputs: list[Outputs | None]) -> Array:
        """Those of `Calls`."""
        found = np.full((len(x), self.problem.quantity_count), np.nan)
        for row in range(len(x) if found.size else 0):
            if not math.isnan(values[row]):
                found[row] = self.problem.quantities(x[row], outputs[row] or {})
        return found

    def take_over(self, history: History) -> None:
        """Goes on from the log with a new method. The calls that were made stay spent."""
        self.origin = history.x if history.x is not None and np.isfinite(history.x).all() else None
        self.method, self.pending = self._new_method(), deque()
        self.method.continue_after(history.iterations)
        if history.latest:
            self._teach(self._calls_of(history.latest))
        self.spent = self.told = history.calls
        self.next_id, self.iterations, self.finals = (
            history.next_id,
            history.iterations,
            history.final_calls,
        )
        self.has_worked = history.has_worked

    @property
    def finished(self) -> bool:
        return self.final is not None

    @property
    def most_in_flight(self) -> int:
        return self.method.widest * (1 + self.lookahead)

    def ask(self) -> Round | None:
        """None while the oldest round must be told first, and at the end."""
        waiting = len(self.pending)
        if waiting > self.lookahead or self.final or (waiting and self.pending[0].is_final):
            return None
        left = self.budget - self.spent
        batch = None
        if not self.stop:
            batch = self._ask_search(
                max(left - final_calls(self.budget, self.has_verdicts), 0), waiting
            )
        if batch is None and waiting:
            return None
        is_final = batch is None
        batch = batch or self._final_batch(left)
        first, count = self.next_id, len(batch.points)
        rows = batch.shares_seed_with if self.experiment.crn else range(count)
        seed_for = self._seed_for
        seeds: list[int] = []
        # Final seeds do not depend on the path, so that a sweep can compare methods on equal ones.
        position = (
            _FINAL_SEEDS + (512 if self.has_verdicts else 64) * self.finals if is_final else first
        )
        self.finals += is_final
        for row, shared in enumerate(rows):
            seeds.append(seed_for(position + row) if shared == row else seeds[shared])
        batch.seeds, x = seeds, self.space.to_callable(batch.points)
        if self.problem.feasible:
            wanted, x = x, self._guarded(self.problem.feasible.project, x)
            batch.called = self.space.to_working(x)
            self.last_projected = self.last_projected if (x == wanted).all() else self.told
        iteration = batch.iteration and batch.iteration + self.renumbered
        asked = Round(
            batch, first, iteration, x, seeds, [None] * count, count, is_final, [None] * count
        )
        self.next_id += count
        self.spent += count
        self.pending.append(asked)
        return asked

    def _ask_search(self, calls_left: int, waiting: int) -> Batch | None:
        if (target := self.experiment.stop.target) is not None and self.expects_feasible():
            if waiting and self.pending[0].batch.roles[0] == "target":
                return None
            count = self.target_test.calls_due(
                self.sign * self.value(), self.sign * target, self.spent
            )
            if count and (count := max(count, batch_of(self.experiment.method))) <= calls_left:
                answer = np.tile(self.space.rounded(self._guarded(self.method.answer)), (count, 1))
                return (
                    None
                    if waiting
                    else Batch(
                        answer, ["target"] * count, list(range(count)), self._next_iteration()
                    )
                )
        return self._guarded(self.method.ask, calls_left, waiting)

    def _next_iteration(self) -> int:
        return self.iterations - self.renumbered + 1

    def fail_changed_outputs(self) -> Iterator[tuple[int, int, str]]:
        """Fails the oldest round's calls whose outputs are not the first's: (id, seed, why)."""
        done = self.pending[0]
        if self.shapes == {}:
            return
        for row, value in enumerate(done.values):
            if value is not None and not math.isnan(value):
                shapes = shapes_of(done.outputs[row] or {})
                self.shapes = shapes if self.shapes is None else self.shapes
                if why := mismatch(self.shapes, shapes):
                    done.values[row] = math.nan
                    yield done.first_id + row, done.seeds[row], why

    def tell(self) -> Update | None:
        """Applies the oldest round, whose values must all be in."""
        done = self.pending.popleft()
        values: list[float] = done.values  # type: ignore[assignment]
        self.told += len(values)
        if done.is_final:
            self.final = Final.of(self.answer(), list(done.batch.roles), values, done.outputs)
            return None
        if self._has_quantities:
            done.batch.quantities = self.quantities(done.x, values, done.outputs)
        signed = values if self.sign > 0 else [-value for value in values]
        if done.batch.roles[0] == "target":
            self.target_test.judge(signed, self.spent)
            self.stop = self.stop or ("target" if self._meets_target() else None)
            return None
        update = self._guarded(self.method.tell, done.batch, signed)
        if update:
            self.iterations = done.iteration
        if self.experiment.stop.halfwidth and not self.stop:
            self._check_halfwidth(self.experiment.stop.halfwidth)
        return update

    def answer(self) -> Array:
        working = self._guarded(self.method.answer)
        x, feasible = (
            self.space.to_callable(self.space.rounded(working)).copy(),
            self.problem.feasible,
        )
        return self._guarded(feasible.project, x[None])[0] if feasible else x

    def value(self) -> float:
        """The method's estimate of the objective at its answer."""
        return self.sign * self._guarded(self.method.value)

    def shadow_prices(self) -> Array | None:
        return self._guarded(self.method.shadow_prices)

    def fit_findings(self) -> FitFindings | None:
        return self._guarded(self.method.fit_findings)

    def expects_feasible(self) -> bool:
        return self._guarded(self.method.expects_feasible)

    def region(self, known: Region | None = None) -> Region:
        """`known` is the method's own, if it has been worked out already."""
        found = known or self._guarded(self.method.region)
        if self.last_projected > self.told / 2 and not self.method.why_never_an_interval():
            reason = "sasim cannot work one out for an answer on or next to a constraint."
            # A method that has intervals knows nothing of the constraint, but the model does.
            return Region(reason=reason, gain=found.gain if found.low is None else None)
        return found

    def extend(self, budget: int) -> None:
        """Goes on under a new budget, after the final calls too if there is reason and room."""
        is_changed, self.budget = budget != self.budget, budget
        if self.stop and self.could_go_on(budget):
            self.stop = self.final = self.stored_limits = None
            is_changed = True
        if is_changed:
            self.method.reopen()

    def could_go_on(self, budget: int) -> bool:
        """Whether no limit but an earlier budget or callback stands in the way."""
        wanted = self.experiment.stop.halfwidth
        is_precise = self.stop == "halfwidth" and wanted and self._is_within(wanted)
        is_over = self.method.diverged or self._has_made_its_iterations() or is_precise
        is_over = is_over or (self.stop == "target" and self._meets_target())
        return not is_over and self.room_under(budget)

    def _meets_target(self) -> bool:
        target = self.experiment.stop.target
        return target is not None and self.target_test.bound <= self.sign * target

    def _has_made_its_iterations(self) -> bool:
        return self.iterations - self.renumbered >= (self.experiment.stop.iterations or math.inf)

    def _is_within(self, halfwidth: float | dict[str, float]) -> bool:
        limits = self.stored_limits or limits_of(self.region(), self.space, self.answer())
        return halfwidth_excess(limits, self.space.names, halfwidth) <= 1

    def room_under(self, budget: int) -> bool:
        return budget - self.spent >= self.method.width + final_calls(budget, self.has_verdicts)

    def _final_batch(self, left: int) -> Batch:
        if self.method.diverged:
            self.stop = "diverged"
        elif not self.stop:
            self.stop = "iterations" if self._has_made_its_iterations() else "budget"
        pairs, further = final_counts(
            self.budget if self.stop == "budget" else self.spent, self.has_verdicts
        )
        pairs = min(pairs, max(left, 0) // 2)
        further = min(further, max(left, 0) - 2 * pairs)
        answer = self.space.rounded(self._guarded(self.method.answer))
        points = np.vstack(
            [np.tile([answer, self.space.start], (pairs, 1)), np.tile(answer, (further, 1))]
        )
        seeds = [row - row % 2 * (row < 2 * pairs) for row in range(len(points))]
        return Batch(
            points, ["final", "start"] * pairs + ["final"] * further, seeds, self._next_iteration()
        )

    def _check_halfwidth(self, wanted: float | dict[str, float]) -> None:
        if self.told >= self.next_check and self.method.region_is_fresh:
            self.next_check = HALFWIDTH_CHECK_GROWTH * self.told
            if self._is_within(wanted):
                self.stop = "halfwidth"

    def _guarded(self, function: Callable[..., T], *arguments: Any) -> T:
        if not self.method.uses_blas:
            return _quietly(function, *arguments)
        with _thread_pools().limit(limits=1, user_api="blas"):
            return _quietly(function, *arguments)

    def state(self) -> dict[str, Any]:
        rounds = [
            {name: getattr(asked, name) for name in Round.__slots__ if name != "batch"}
            | {"batch": {name: getattr(asked.batch, name) for name in Batch.__slots__}}
            for asked in self.pending
        ]
        return super().state() | {"pending": rounds}

    def restore(self, state: dict[str, Any]) -> None:
        if state["origin"] is not None:
            self.origin = state["origin"]
            self.method = self._new_method()
        super().restore({name: value for name, value in state.items() if name != "pending"})
        self.final = self.final and Final(*self.final)
        self.pending = deque(Round(**r | {"batch": Batch(**r["batch"])}) for r in state["pending"])


@np.errstate(all="ignore")
def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    """Methods test their numbers themselves, whatever np.seterr the user has chosen."""
    return function(*arguments)


@functools.cache
def _thread_pools() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
