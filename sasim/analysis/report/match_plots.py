"""The final matches between the answer and the start."""

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.report.figures import BLUE, GREY, ORANGE, panels, say_empty, shared_legend
from sasim.analysis.view import View


def final_score(view: View) -> Figure:
    """The answer's mean score as they went on."""
    figure, (panel,) = panels(height=2.8)
    result = view.result
    if not (result and result.match and result.match.matches > 1):
        say_empty(panel, "The answer has not met the start.")
        return figure
    rows = np.flatnonzero(view.has_role("final", "start") & view.ok)
    is_first = view.has_role("final")[rows]
    second = view.opponents[rows]
    is_the_answers = (np.where(is_first[:, None], view.x[rows], second) == view.answer).all(axis=1)
    scores, signs = view.values[rows][is_the_answers], np.where(is_first, 1, -1)[is_the_answers]
    leads, counts = signs * (scores - scores.mean()), np.arange(1, len(scores) + 1)
    even = round(2 * (result.fun + view.sign * result.improvement)) / 2
    panel.plot(counts, even + np.cumsum(leads) / counts, color=BLUE, lw=2, label="mean so far")
    panel.plot([0, len(scores)], [even] * 2, color=GREY, ls="--", label="as good as the start")
    panel.plot([len(scores)] * 2, result.fun_interval, color=ORANGE, lw=1.5)
    panel.plot(len(scores), result.fun, "o", color=ORANGE, label="final score, 95%")
    panel.set(xlabel="final matches", ylabel="score against the start")
    shared_legend(figure)
    return figure
