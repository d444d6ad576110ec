"""Turns the end of a search into a result: why it stopped, and how sure the answer is."""

import math

import numpy as np

from sasim.engine.intervals import limits_of
from sasim.engine.search import Search
from sasim.log.limits import UNBOUNDED
from sasim.log.result import Result
from sasim.methods.parts.moments import mean_and_interval

# Every way in which a run stops: whether that is a success, and what to tell the user.
STOPS = {
    "budget": (True, "The budget is spent."),
    "resolved": (True, "No neighbouring integer point is better, so some budget was left."),
    "iterations": (True, "stop.iterations was reached."),
    "halfwidth": (True, "The intervals are as narrow as stop.halfwidth asks."),
    "target": (True, "Calls on fresh seeds show that the objective is as good as stop.target."),
    "callback": (True, "The callback ended the run."),
    "seconds": (True, "stop.seconds was reached."),
    "no_progress": (False, "No call ended within stop.seconds. Raise it above the time of a call."),
    "live": (False, "The run is still open."),
    "interrupted": (False, "The run was interrupted."),
    "failures": (False, "The simulator kept failing."),
    "disk_full": (False, "The disk is full. Free some space."),
    "diverged": (False, "The iterate overflowed. Lower method.step.a or turn truncation on."),
    "answer_fails": (False, "The simulator failed on every final call. See the errors in the log."),
}
# After these, `sasim resume` goes on as if nothing had happened.
PAUSES = ("seconds", "no_progress", "interrupted", "failures", "disk_full")
KEPT_START = (
    "The search's answer did worse than the start on fresh seeds, so the start is returned."
)


def _how_to_go_on(search: Search, status: str) -> str:
    if search.final is None:
        return "Go on with the run." if status == "live" else "Resume the run."
    return {
        "iterations": "Raise stop.iterations.",
        "halfwidth": "Lower stop.halfwidth.",
        "target": "Remove stop.target.",
        "callback": "Let the run go on for longer.",
        "diverged": "",
    }.get(search.stop or "", "Raise the budget.")


def _wider_limit(search: Search) -> str:
    limits = {
        "iterations": "a larger stop.iterations",
        "halfwidth": "a smaller stop.halfwidth",
        "target": "no stop.target",
    }
    return limits.get(search.stop or "", "a larger budget")


def conclude(
    search: Search, calls: int, pause: str | None, detail: str, notes: list[str]
) -> Result:
    """With a `pause` there are no final calls, so that a resumed run equals an unbroken one."""
    space = search.space
    fun, fun_interval = search.value(), UNBOUNDED
    gain, gain_interval = math.nan, UNBOUNDED
    if search.final is None:
        assert pause
        x, status = search.answer(), pause
    else:
        assert search.stop
        (x, values), status = search.final, search.stop
        at_answer, at_start = np.reshape(values, (-1, 2)).T
        gain, gain_interval = mean_and_interval(search.sign * (at_start - at_answer))
        only_start_works = np.isnan(at_answer).all() and np.isfinite(at_start).any()
        # The papers' methods return the papers' answer, whatever it is.
        if search.experiment.method.name == "auto" and (gain_interval[1] < 0 or only_start_works):
            x, at_answer, notes = space.user_start.copy(), at_start, [*notes, KEPT_START]
            gain, gain_interval = 0.0, (0.0, 0.0)
        fun, fun_interval = mean_and_interval(at_answer)
        if status == "budget" and space.integer.all() and search.room_under(search.budget):
            status = "resolved"
        if math.isnan(fun) and len(values) and status != "diverged":
            status = "answer_fails"
    region = search.region()
    reason = region.reason
    success, message = STOPS[status]
    if region.needs_more_calls:
        reason = f"{reason} {_how_to_go_on(search, status)}".strip()
    if status == "answer_fails":
        detail = f"Once it is mended, resuming with {_wider_limit(search)} makes them again."
    return Result(
        x=x,
        fun=fun,
        nfev=calls,
        nit=search.iterations,
        success=success,
        message=f"{message} {detail}".strip(),
        status=status,
        names=space.names,
        fun_interval=fun_interval,
        improvement=gain,
        improvement_interval=gain_interval,
        interval_reason=reason,
        notes=list(notes),
        _limits=limits_of(region, space, x),
    )
