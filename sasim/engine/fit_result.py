"""How well the answer of a fit matches the data, by the final calls and the method's model."""

import math

import numpy as np

from sasim.engine.search import Search
from sasim.engine.verdicts import mean_outputs
from sasim.log.outputs import Outputs
from sasim.log.result import FitResult
from sasim.methods.protocol import FitFindings
from sasim.observed import Observed
from sasim.space import Array


def fit_result(search: Search, observed: Observed, findings: FitFindings | None) -> FitResult:
    final, names = search.final, np.array(search.space.names)[search.space.free].tolist()

    def rmse(means: Outputs) -> dict[str, float]:
        return _by_output(observed, observed.residuals(means) if means else None)

    after = rmse(mean_outputs(final.at_answer, final.outputs_at_answer) if final else {})
    before = rmse(mean_outputs(final.at_start, final.outputs_at_start) if final else {})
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
