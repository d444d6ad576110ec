"""Ask and tell, for people who make the calls themselves."""

import itertools
import math
import time
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

from sasim.api.functions import (
    Location,
    Warnings,
    experiment_from,
    plan_resume,
    shaped,
    with_defaults,
)
from sasim.engine.appraisal import appraised
from sasim.engine.arrival_search import new_search
from sasim.engine.coordinator import Call
from sasim.engine.local_pool import worker_name
from sasim.engine.session import Opening, Session
from sasim.errors import ExperimentError
from sasim.experiment.settings import Experiment
from sasim.log.result import Result
from sasim.methods.settings import batch_of
from sasim.runs import driver, resuming
from sasim.simulators import calls
from sasim.simulators.binding import presenter


class Optimizer:
    """For people who own the loop. It takes `goal` and the arguments of `minimize` that apply.

    >>> while not optimizer.done:
    ...     calls = optimizer.ask()
    ...     optimizer.tell([simulate(call.x, call.seed) for call in calls])
    >>> result = optimizer.result()
    """

    def __init__(self, x0: Any, *, goal: str = "minimize", **settings: Any) -> None:
        not_its_own = {"workers", "callback", "timeout", "ray", "mirror", "args", "scratch"}
        if given := not_its_own & settings.keys():
            raise TypeError(f"Optimizer() makes no calls itself, so it takes no '{given.pop()}'")
        settings = {
            k: v for k, v in with_defaults(settings, "Optimizer").items() if k not in not_its_own
        }
        experiment = experiment_from(goal, {}, x0, workers=0, **settings)
        new_search(experiment)
        driver.create_directory(experiment)
        self._open(experiment)

    @classmethod
    def resume(
        cls, run_dir: Location, budget: int | None = None, *, constraints: Any = None
    ) -> "Optimizer":
        changes = {} if budget is None else {"budget": budget}
        optimizer = cls.__new__(cls)
        optimizer._open(
            plan_resume(run_dir, changes, resuming.NO_SIMULATOR, False, constraints).experiment
        )
        return optimizer

    def _open(self, experiment: Experiment) -> None:
        self._session = Session(experiment, Opening(driver.opening_notes(experiment)))
        # An optimizer that is dropped unlocks its directory.
        self._release = weakref.finalize(self, self._session.close)
        self._result: Result | None = None
        self._present = presenter(
            experiment.simulator.parameters_as, experiment.simulator.shape, experiment.space
        )
        self._open_calls: dict[int, Call] = {}
        # When each open call was first handed out.
        self._asked_at: dict[int, float] = {}
        for note in self._session.coordinator.notes:
            Warnings().notice(note)
        self._settle()

    def __enter__(self) -> "Optimizer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        return not self._release.alive

    @property
    def x(self) -> Any:
        """The present estimate of the optimum."""
        return self._present(self._result.x if self._result else self._session.search.estimate().x)

    def ask(self) -> list[Call]:
        """Every call that can be made now and has not been told. Each has `x`, `seed` and `id`."""
        asked = self._asked()
        self._asked_at = dict.fromkeys((call.id for call in asked), time.time()) | self._asked_at
        return [Call(c.id, self._present(c.x.copy()), c.seed, c._round) for c in asked]

    def _asked(self) -> list[Call]:
        """A round that needs more calls than method.batch is handed out in several."""
        search = self._session.search
        most = batch_of(search.experiment.method) * (1 + search.lookahead)
        return list(itertools.islice(self._open_calls.values(), most or None))

    def tell(self, values: Iterable[Any] | Mapping[int, Any]) -> None:
        """A value for each call of `ask`, in order, or a mapping from some of their ids to values.

        A value may be a dict of outputs. NaN or an exception marks a failed call.
        """
        if self.done:
            raise ExperimentError(
                "This optimizer has ended or was closed. One with a run_dir goes on with "
                "Optimizer.resume(run_dir)."
            )
        if isinstance(values, Mapping) and values and all(isinstance(key, str) for key in values):
            values = [values]
        if hasattr(values, "items"):
            values = dict(values.items())
        else:
            listed = list(values) if isinstance(values, Iterable) else [values]
            asked = [call.id for call in self._asked()]
            if len(listed) != len(asked):
                raise ExperimentError(
                    f"tell got {len(listed)} values, but {len(asked)} calls are open. "
                    "Give one for each call of ask, or a mapping from call.id to value."
                )
            values = dict(zip(asked, listed, strict=True))
        if unknown := values.keys() - self._open_calls.keys():
            raise ExperimentError(
                f"Call {unknown.pop()} is not open: it was told before, or never asked."
            )
        now = time.time()
        outcomes = {i: calls.told(value, self._asked_at.get(i, now)) for i, value in values.items()}
        if invalid := [outcome for outcome in outcomes.values() if outcome.status == "invalid"]:
            raise ExperimentError(f"{invalid[0].error} For a failed call, tell {math.nan}.")
        search = self._session.search
        for call_id, outcome in outcomes.items() if not search.has_worked else ():
            appraised(outcome, self._open_calls[call_id].x, search.problem, stop_at_slips=True)
        self._is_whole = False
        for call_id, outcome in outcomes.items():
            self._session.coordinator.record(self._open_calls.pop(call_id), outcome, worker_name())
            self._asked_at.pop(call_id, None)
        self._settle()

    def result(self) -> Result:
        """Before `done`, the result so far; the run stays open."""
        return shaped(self._result or self._session.conclude("live"), self._session.experiment)

    def close(self) -> None:
        """Pauses a run that has not ended: writes its logs and unlocks its directory."""
        if not self._release.alive:
            return
        self._open_calls = {}
        try:
            # The state after a `tell` that was cut off is not saved; resuming replays the journal.
            end = self._session.finish if self._is_whole else self._session.conclude
            self._result = end("interrupted")
        finally:
            self._release()

    def _settle(self) -> None:
        coordinator, search = self._session.coordinator, self._session.search
        coordinator.settle()
        self._open_calls |= {call.id: call for call in coordinator.todo}
        coordinator.todo.clear()
        self._is_whole = True
        if search.finished:
            self.close()
