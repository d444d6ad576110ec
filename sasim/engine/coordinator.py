"""The one loop: ask, evaluate, log, tell. The same code runs in process and in a Ray actor."""

import math
import platform
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from sasim.engine.appraisal import appraised
from sasim.engine.failures import FailureWatch
from sasim.engine.restoring import Restored
from sasim.engine.search import Round
from sasim.log import records
from sasim.log.journal import Journal
from sasim.log.recovery import Recovered
from sasim.log.result import Result
from sasim.methods.protocol import STATE_VERSION
from sasim.simulators.calls import Outcome
from sasim.space import Array
from sasim.version import __version__

# A call this long is synced to disk before it is used. Shorter ones are synced by the clock.
SLOW_CALL_SECONDS = 0.02
# Checkpoints take at most a tenth of the journal, but come at least hourly.
CHECKPOINT_SECONDS, CHECKPOINT_SPACING, LONGEST_WITHOUT_CHECKPOINT = 1.0, 10, 3600.0
NOT_BIT_FOR_BIT = (
    "It carries on from the stored state, but may not equal an unbroken run bit for bit."
)


@dataclass(slots=True, eq=False)
class Call:
    """A call to make: `x` and `seed` go to the simulator; `id` is its row in the log."""

    id: int
    x: Array
    seed: int
    _round: Round = field(repr=False)
    _attempt: int = field(default=1, repr=False)


Finished = tuple[Call, Outcome, str]


class Pool(Protocol):
    @property
    def is_ready(self) -> bool:
        """Whether an evaluator has come up yet."""

    @property
    def is_busy(self) -> bool: ...

    def exchange(self, todo: deque[Call], wait: float) -> Iterable[Finished]:
        """Starts what calls it can, and returns those that have ended, waiting a little for one."""


def platform_stamp() -> str:
    """What the last bits of the arithmetic can depend on."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    vector = next((n for n in ("AVX512F", "AVX2", "SVE", "ASIMD") if features.get(n)), "plain")
    return f"sasim {__version__}, NumPy {np.__version__}, {platform.machine()} {vector}"


class Coordinator:
    def __init__(
        self, restored: Restored, journal: Journal, recovered: Recovered, checksums: dict[str, str]
    ) -> None:
        self.search, self.journal = restored.search, journal
        search, self._ended_as = restored.search, restored.result
        self.todo: deque[Call] = deque()
        self.logged, self._last_logged_iteration = recovered.observations, recovered.last_iteration
        self.notes: list[str] = []
        # Logged after the last checkpoint, and used when their calls are asked for again.
        self._banked = recovered.later
        self._must_sync = False
        self._checkpoint_time, self._checkpoint_end, self._checkpoint_size = 0.0, 0, 0
        self.failures, self._checksums = FailureWatch(None), checksums
        if recovered.checkpoint is not None:
            self._take_notes(recovered.checkpoint, restored.is_from_log)
        self._replay(list(search.pending))
        if not search.has_worked:
            self.failures = FailureWatch(self.todo[0].id if self.todo else search.next_id)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @property
    def standing_result(self) -> Result | None:
        """The result that another release wrote, for as long as the run makes no further call."""
        if not self.search.finished:
            self._ended_as = None
        return self._ended_as

    def _take_notes(self, checkpoint: dict[str, Any], is_from_log: bool) -> None:
        self.notes = checkpoint.get("notes", [])
        if is_from_log and self.logged:
            self.note(
                "This release of sasim cannot use the run's last checkpoint, so the search "
                f"started anew from the point that it had reached after {self.logged:,} calls. "
                "Those calls stay in the log and count against the budget."
            )
        elif not is_from_log and (before := checkpoint.get("platform")) != platform_stamp():
            self.note(
                f"The run began on {before} and now has {platform_stamp()}. {NOT_BIT_FOR_BIT}"
            )
        self._compare_simulator(checkpoint.get("checksums", {}))

    def _compare_simulator(self, before: dict[str, str]) -> None:
        changed = [name for name, now in self._checksums.items() if before.get(name, now) != now]
        has_values = self.search.has_worked or any(o.status == "ok" for o in self._banked.values())
        if changed and has_values:
            self.note(
                f"The simulator ({', '.join(changed)}) was changed after {self.logged:,} calls. If "
                "that changed its values, the result mixes two objectives: start a new run."
            )
        self._checksums = before | self._checksums

    def _replay(self, pending: list[Round]) -> None:
        search = self.search
        had_ended = search.finished
        for asked in pending:
            self._enqueue(asked)
        while self._banked:
            self.refill()
            if search.finished:
                self._abandon_bank()
            elif not search.pending[0].missing:
                self.conclude_round()
            else:
                break
        if had_ended and search.stop != "budget":
            search.extend(search.budget)
        self._adopt_budget()
        self.checkpoint()

    def _adopt_budget(self) -> None:
        """A new budget changes what is asked, so it waits until the old questions are replayed."""
        search = self.search
        is_final = bool(search.pending) and search.pending[0].is_final
        if search.budget != search.experiment.budget and not (self._banked or is_final):
            search.extend(search.experiment.budget)
            self.checkpoint()

    def refill(self) -> None:
        search = self.search
        while len(search.pending) <= search.lookahead and (asked := search.ask()):
            self._enqueue(asked)

    def _enqueue(self, asked: Round) -> None:
        if self._banked:
            self._withdraw(asked)
        first, x, seeds = asked.first_id, asked.x, asked.seeds
        for row, value in enumerate(asked.values):
            if value is None:
                self.todo.append(Call(first + row, x[row], seeds[row], asked))

    def _withdraw(self, asked: Round) -> None:
        """Fills a round with the values that were logged for it before a crash."""
        spread = np.ptp(asked.x, axis=0)
        for row in range(len(asked.values)):
            logged = self._banked.get(asked.first_id + row)
            if logged is None:
                continue
            if logged.seed != asked.seeds[row] or not np.array_equal(logged.x, asked.x[row]):
                self.note(f"The logged calls are not exactly those asked now. {NOT_BIT_FOR_BIT}")
                tolerance = 1e-6 * spread + 1e-12 * np.abs(logged.x)
                if (
                    logged.seed != asked.seeds[row]
                    or (np.abs(logged.x - asked.x[row]) > tolerance).any()
                ):
                    self._abandon_bank(asked)
                    return
            del self._banked[logged.id]
            asked.values[row] = logged.value if logged.status == "ok" else math.nan
            asked.outputs[row] = logged.outputs
            asked.missing -= 1
            self.search.has_worked |= logged.status == "ok"

    def _abandon_bank(self, asked: Round | None = None) -> None:
        """Logged calls that this sasim would not ask for stay in the log and in the budget."""
        search = self.search
        search.next_id = max(search.next_id, max(self._banked) + 1)
        search.spent += len(self._banked)
        self._banked = {}
        ahead = max(self._last_logged_iteration - search.iterations, 0)
        search.renumbered, search.iterations = search.renumbered + ahead, search.iterations + ahead
        for waiting in search.pending:
            waiting.iteration += ahead if waiting.iteration else 0
        if asked:
            asked.first_id = search.next_id
            search.next_id += len(asked.values)
            if search.spent > search.budget:
                search.spent -= asked.missing
                asked.values, asked.missing = (
                    [math.nan if v is None else v for v in asked.values],
                    0,
                )
        self._checkpoint_time = 0.0

    def record(self, call: Call, outcome: Outcome, worker: str) -> None:
        asked = call._round
        row = call.id - asked.first_id
        returned, problem = outcome, self.search.experiment.problem
        outcome = appraised(outcome, call.x, problem)
        value, status, error, started, seconds, outputs = outcome
        role = asked.batch.roles[row]
        frame = records.observation_frame((
            call.id, asked.iteration, role, call.x, call.seed, value, status, error,
            call._attempt, started, seconds, worker, outputs,
        ))  # fmt: skip
        self.journal.append(frame)
        self.logged += 1
        if seconds >= SLOW_CALL_SECONDS:
            self._must_sync = True
        if status == "ok":
            self.search.has_worked = True
        else:
            self.failures.note(call.id, call.seed, outcome)
            value = math.nan
        asked.values[row], asked.outputs[row] = value, outputs
        asked.missing -= 1
        if not self.search.has_worked:
            # The call is logged first, whatever is wrong with the experiment.
            appraised(returned, call.x, problem, stop_at_slips=True)

    def conclude_round(self) -> bool:
        """Tells the method the oldest round, which is complete. True if that was an iteration."""
        search, space = self.search, self.search.space
        if self._must_sync:
            self.journal.sync()
            self._must_sync = False
        for call_id, seed, why in search.fail_changed_outputs():
            self.failures.note(call_id, seed, Outcome(math.nan, "invalid", why, 0.0, 0.0))
        self.failures.judge(search.pending[0])
        update = search.tell()
        if update and search.iterations > self._last_logged_iteration:
            gradient = space.gradient_to_user(update.gradient, update.x)
            frame = records.iteration_frame(
                (search.iterations, search.told, update.truncations),
                update.step,
                update.span,
                space.to_user(update.x),
                space.to_user(update.average),
                gradient if search.sign > 0 else -gradient,
            )
            self.journal.append(frame)
        if search.budget != search.experiment.budget:
            self._adopt_budget()
        return update is not None

    def checkpoint_if_due(self, now: float) -> None:
        age = now - self._checkpoint_time
        if age > CHECKPOINT_SECONDS:
            grown = self.journal.size - self._checkpoint_end
            if grown > CHECKPOINT_SPACING * self._checkpoint_size or (
                grown and age > LONGEST_WITHOUT_CHECKPOINT
            ):
                self.checkpoint()

    def checkpoint(self) -> None:
        # A checkpoint would hide logged values that are still to be used, or a standing result.
        if self._banked or self.standing_result or self.journal.disk_is_full:
            return
        state = {"platform": platform_stamp(), "notes": self.notes, "search": self.search.state()}
        frame = records.checkpoint_frame(
            state | {"checksums": self._checksums, "state_version": STATE_VERSION}
        )
        self.journal.append(frame)
        self._checkpoint_time = time.monotonic()
        self._checkpoint_end, self._checkpoint_size = self.journal.size, len(frame)
