"""Rebuilds a search from its last checkpoint or, as that is only a cache, from the log."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

from sasim.engine.ending import PAUSES
from sasim.engine.final_calls import Final
from sasim.engine.search import Search
from sasim.errors import RunDirectoryError
from sasim.experiment.settings import Experiment
from sasim.log.history import read_history
from sasim.log.recovery import Recovered
from sasim.log.result import Result
from sasim.log.result_file import read_result
from sasim.methods.protocol import STATE_VERSION, UnknownState


@dataclass
class Restored:
    search: Search
    # Whether the search was rebuilt from the log, and if the run had ended, its result.
    is_from_log: bool = False
    result: Result | None = None


def restored(experiment: Experiment, recovered: Recovered) -> Restored:
    checkpoint = recovered.checkpoint
    if checkpoint is None:
        return Restored(Search(experiment))
    if checkpoint.get("state_version") == STATE_VERSION:
        search = Search(experiment)
        with contextlib.suppress(UnknownState, LookupError, TypeError, ValueError):
            search.restore(checkpoint["search"])
            return Restored(search)
    return _from_log(Search(experiment), recovered, checkpoint)


def _from_log(search: Search, recovered: Recovered, checkpoint: dict[str, Any]) -> Restored:
    assert recovered.directory
    history, result = read_history(recovered.directory), None
    search.take_over(history)
    # These calls are counted now, and will not be asked for again.
    recovered.later = {}
    with contextlib.suppress(RunDirectoryError):
        result = read_result(recovered.directory)
    has_ended = result is not None and result.status not in PAUSES
    if has_ended or (history.ending and not search.room_under(search.budget)):
        rows = history.ending
        values = [row.value if row.status == "ok" else math.nan for row in rows]
        search.final = Final.of(
            search.answer(), [r.role for r in rows], values, [r.outputs for r in rows]
        )
        search.stop = "budget"
        if result and result.status in (
            "iterations",
            "halfwidth",
            "target",
            "callback",
            "diverged",
        ):
            search.stop, search.stored_limits = result.status, result._limits
        if result and result.status == "target":
            search.target_test.bound = search.sign * result.fun
        search.method.diverged = search.stop == "diverged"
        # The configured budget may have been raised already.
        with contextlib.suppress(LookupError, TypeError, ValueError):
            search.budget = int(checkpoint["search"]["budget"])
    return Restored(search, True, result if has_ended else None)
