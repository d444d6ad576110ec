"""Turns the end of a search into a result: why it stopped, and how sure the answer is."""

import math

import numpy as np

from sasim.engine.fit_result import fit_result
from sasim.engine.intervals import limits_of
from sasim.engine.search import Search
from sasim.engine.verdicts import judge_constraints, mean_outputs
from sasim.log.limits import UNBOUNDED
from sasim.log.outputs import Outputs
from sasim.log.result import UNKNOWN_GAIN, ConstraintResult, Result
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
    "infeasible": (False, "No point was found that meets every constraint."),
    "answer_fails": (False, "The simulator failed on every final call. See the errors in the log."),
}
# After these, `sasim resume` goes on as if nothing had happened.
PAUSES = ("seconds", "no_progress", "interrupted", "failures", "disk_full")
KEPT_START = (
    "The search's answer did worse than the start on fresh seeds, so the start is returned."
)
UNLUCKY = (
    "The answer has worked before, but every final call at it failed. The objective is estimated "
    "from the search's own calls."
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
    }.get(search.stop or "", "If you need one, raise the budget.")


def _wider_limit(search: Search) -> str:
    limits = {
        "iterations": "a larger stop.iterations",
        "halfwidth": "a smaller stop.halfwidth",
        "target": "no stop.target",
    }
    return limits.get(search.stop or "", "a larger budget")


def _broken(search: Search, constraints: list[ConstraintResult]) -> str:
    """The constraints that the final calls refute, or do not confirm against the method's view."""
    broken = [c for c in constraints if c.verdict is False]
    if not broken and not search.expects_feasible():
        limits = search.problem.constraints
        broken = [
            c
            for c, limit in zip(constraints, limits, strict=True)
            if c.verdict is None and limit.sign * (c.estimate - limit.limit) > 0
        ]
    listed = "; ".join(f"{c.text} is at {c.estimate:.6g}" for c in broken[:10])
    return listed and (
        f"The answer is the point that came nearest: {listed}. Relax a limit, widen the "
        "bounds or raise the budget."
    )


def conclude(
    search: Search, calls: int, pause: str | None, detail: str, notes: list[str]
) -> Result:
    """With a `pause` there are no final calls, so that a resumed run equals an unbroken one."""
    space = search.space
    fun, fun_interval = search.value(), UNBOUNDED
    gain, gain_interval = math.nan, UNBOUNDED
    values: list[float] = []
    outputs: list[Outputs | None] = []
    if search.final is None:
        assert pause
        x, status = search.answer(), pause
    else:
        assert search.stop
        final, status = search.final, search.stop
        x, values, outputs = final.x, final.at_answer, final.outputs_at_answer
        gains = [start - answer for start, answer in zip(final.at_start, values, strict=False)]
        gain, gain_interval = mean_and_interval(search.sign * np.array(gains))
        is_unlucky = np.isnan(values).all() and search.method.answer_has_worked
        only_start_works = (
            np.isnan(values).all() and not is_unlucky and np.isfinite(final.at_start).any()
        )
        # The papers' methods return the papers' answer, and a start may owe its value to a
        # violation or, in a fit, to being less noisy.
        is_worse = gain_interval[1] < 0 and not search.problem.quantity_count
        if search.experiment.method.name == "auto" and (is_worse or only_start_works):
            x, values, outputs = space.user_start.copy(), final.at_start, final.outputs_at_start
            gain, gain_interval, notes = 0.0, (0.0, 0.0), [*notes, KEPT_START]
        fun, fun_interval = mean_and_interval(np.array(values))
        if search.problem.observed and math.isfinite(fun_interval[0]):
            fun_interval = max(fun_interval[0], 0.0), fun_interval[1]
        if status == "budget" and space.integer.all() and search.room_under(search.budget):
            status = "resolved"
        if is_unlucky:
            fun, notes = search.value(), [*notes, UNLUCKY]
        elif math.isnan(fun) and len(values) and status != "diverged":
            status = "answer_fails"
    constraints = judge_constraints(search, x, values, outputs)
    if search.final and STOPS[status][0] and (broken := _broken(search, constraints)):
        status, detail = "infeasible", broken
    findings, observed = search.fit_findings(), search.problem.observed
    region = search.region(findings and findings.region)
    reason = region.reason
    success, message = STOPS[status]
    if search.final is None and reason and not search.method.why_never_an_interval():
        event = {"live": "is still open", "interrupted": "was interrupted"}.get(
            status, "has paused"
        )
        reason = (
            f"The run {event}, and has not located the optimum yet. {_how_to_go_on(search, status)}"
        )
    elif region.needs_more_calls:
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
        _values=space.values(x) if space.user_integer.any() else None,
        further_gain=region.gain if region.gain and KEPT_START not in notes else UNKNOWN_GAIN,
        outputs=mean_outputs(values, outputs),
        constraints=constraints,
        fit=fit_result(search, observed, findings) if observed else None,
        _limits=limits_of(region, space, x),
    )
