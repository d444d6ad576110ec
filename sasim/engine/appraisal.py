"""Works out a call's objective from its outputs."""

import math

from sasim.constraints.problem import VALUE, Problem, UnknownName
from sasim.errors import ExperimentError
from sasim.expression import EvaluationError
from sasim.observed import Unmatched
from sasim.simulators.calls import UNMATCHED, Outcome
from sasim.space import Array


def appraised(outcome: Outcome, x: Array, problem: Problem, stop_at_slips: bool = False) -> Outcome:
    """A call fails if its outputs do not give the objective and each constrained quantity."""
    if outcome.status == UNMATCHED:
        if stop_at_slips:
            raise ExperimentError(outcome.error, "fit")
        return outcome._replace(status="invalid")
    if outcome.status != "ok" or not (outcome.outputs or problem.needs_outputs):
        return outcome
    outputs = outcome.outputs or {VALUE: outcome.value}
    outcome = outcome._replace(outputs=outputs)
    try:
        found = problem.evaluate(x, outputs)
        placeholder = problem.observed and problem.observed.placeholder_in(outputs)
    except Unmatched as error:
        failed = outcome._replace(value=math.nan, status=UNMATCHED, error=str(error))
        return appraised(failed, x, problem, stop_at_slips)
    except EvaluationError as error:
        if stop_at_slips and isinstance(error, UnknownName) and error.is_slip:
            raise ExperimentError(str(error), error.key) from None
        return outcome._replace(value=math.nan, status="invalid", error=str(error))
    if placeholder:
        return outcome._replace(value=math.nan, status="invalid", error=placeholder)
    labels = ["The sum of squared residuals" if problem.observed else "The objective"]
    labels += [*(f"The quantity in '{c.text}'" for c in problem.noisy)]
    labels += [f"The objective '{each.name}'" for each in problem.objectives[1:]]
    for label, value in zip(labels, found, strict=True):
        if not math.isfinite(value):
            return outcome._replace(
                value=found[0], status="nonfinite", error=f"{label} is {value}."
            )
    return outcome._replace(value=found[0])
