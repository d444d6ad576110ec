"""Rebuilds a search from its last checkpoint or, as that is only a cache, from the log."""

import contextlib
from dataclasses import dataclass, field

from sasim.engine.arrival_search import new_search
from sasim.engine.search import Search
from sasim.engine.stops import HOW_TO_GO_ON, PAUSES
from sasim.errors import RunDirectoryError
from sasim.experiment.settings import Experiment
from sasim.log.history import History, read_history
from sasim.log.records import Observation, Step
from sasim.log.recovery import Recovered
from sasim.log.result import Result
from sasim.log.result_file import read_result
from sasim.methods.state import STATE_VERSION, UnknownState


@dataclass
class Restored:
    search: Search
    # By id, the logged calls that the search has not seen. They are used as it asks for them.
    to_replay: dict[int, Observation] = field(default_factory=dict)
    # The same in the order of the log, with the steps between them.
    events: list[Observation | Step] = field(default_factory=list)
    # Whether the checkpoint was of no use, and if the run had ended, its result.
    is_from_log: bool = False
    result: Result | None = None


def restored(experiment: Experiment, recovered: Recovered) -> Restored:
    checkpoint = recovered.checkpoint
    if checkpoint is None:
        return Restored(new_search(experiment), recovered.later, recovered.events)
    if checkpoint.get("state_version") == STATE_VERSION:
        search = new_search(experiment)
        with contextlib.suppress(UnknownState, LookupError, TypeError, ValueError):
            search.restore(checkpoint["search"])
            return Restored(search, recovered.later, recovered.events)
    search, history, result = new_search(experiment), read_history(recovered.opened()), None
    # The configured budget may have been raised already.
    with contextlib.suppress(LookupError, TypeError, ValueError):
        search.budget = int(checkpoint["search"]["budget"])
    with contextlib.suppress(RunDirectoryError):
        result = read_result(recovered.directory) if recovered.directory else None
    if result and result.status not in PAUSES:
        _end_with(result, search, history)
        return Restored(search, is_from_log=True, result=result)
    if history.is_whole:
        everything = recovered.from_start()
        return Restored(search, everything.later, everything.events, is_from_log=True)
    rebuild(search, history)
    return Restored(search, is_from_log=True)


def rebuild(search: Search, history: History) -> None:
    search.take_over(history)
    if history.ending and not search.room_under(search.budget):
        search.take_over_ending(history, is_complete=False)


def _end_with(result: Result, search: Search, history: History) -> None:
    search.take_over(history)
    search.take_over_ending(history, is_complete=True)
    search.stop = "budget"
    if result.status in HOW_TO_GO_ON:
        search.stop, search.stored_limits = result.status, result._limits
    if result.status == "target":
        search.target_test.bound = search.sign * result.fun
