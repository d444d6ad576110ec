"""How well the answer of a fit matches the data, by the final calls and the method's model."""

import math

import numpy as np

from sasim.log.outputs import Outputs, mean_outputs
from sasim.log.result import FitResult
from sasim.methods.answer.choice import Answer
from sasim.methods.findings import FitFindings
from sasim.observed import Observed
from sasim.space import Array, Space


def fit_result(
    space: Space, observed: Observed, answer: Answer, findings: FitFindings | None
) -> FitResult:
    def rmse(calls: list[Outputs | None]) -> dict[str, float]:
        return _by_output(observed, observed.residuals(mean_outputs(calls)) if calls else None)

    after, before = rmse(answer.outputs), rmse(answer.outputs_at_start)
    names = np.array(space.names)[space.free].tolist()
    if findings is None:
        return FitResult(after, before, _by_output(observed, None), [], [], [])
    return FitResult(
        after,
        before,
        _by_output(observed, findings.sigma),
        [
            series.output
            for series, is_off in zip(observed.series, findings.misfits, strict=True)
            if is_off
        ],
        [names[i] for i in np.flatnonzero(findings.undetermined)],
        [(names[first], names[second]) for first, second in findings.trade_offs],
    )


@np.errstate(over="ignore")
def _by_output(observed: Observed, values: Array | None) -> dict[str, float]:
    """Root mean squares."""
    return {
        series.output: math.nan if values is None else float(np.sqrt(np.mean(values[part] ** 2)))
        for series, part in zip(observed.series, observed.parts, strict=True)
    }
