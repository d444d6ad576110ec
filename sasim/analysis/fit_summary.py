"""A fit's result as a table and sentences."""

import math

from sasim.analysis.wording import Table, listed, printable
from sasim.log.result import Result


def fit_table(result: Result) -> Table:
    rows = [["output", "RMSE at the start", "RMSE at the answer", "noise of the data (sigma)"]]
    for name in result.fit.rmse if result.fit else ():
        assert result.fit
        figures = result.fit.start_rmse[name], result.fit.rmse[name], result.fit.sigma[name]
        rows.append(
            [printable(name), *("unknown" if math.isnan(f) else f"{f:.4g}" for f in figures)]
        )
    return rows


def fit_lines(result: Result) -> list[str]:
    fit, lines = result.fit, []
    if fit and fit.misfit:
        lines.append(
            f"The simulator misses the data for {listed(fit.misfit)} by more than their noise. The "
            "model may lack something, the fit may have stopped at a poor local optimum, or sigma "
            "may be too small. The intervals go by the size of the residuals, but assume that "
            "the model is right."
        )
    if fit and fit.undetermined and fit.misfit:
        lines.append(
            f"Beside so large a misfit, {listed(fit.undetermined)} cannot be pinned down: other "
            "values fit about as well."
        )
    elif fit and fit.undetermined:
        lines.append(
            f"The data do not determine {listed(fit.undetermined)}, as far as these calls can "
            "tell: other values fit about as well. More kinds of data would help, or with a noisy "
            "simulator more calls."
        )
    if fit and fit.trade_offs:
        pairs = listed([f"{first} with {second}" for first, second in fit.trade_offs])
        lines.append(
            f"These trade off, so that a change in one can be made up for by the other: {pairs}."
        )
    return lines
