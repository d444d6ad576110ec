"""Plots that compare the groups of a sweep."""

import math

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.ranking import rank
from sasim.analysis.report.figures import (
    BLUE,
    GREY,
    binned_medians,
    drawable,
    label,
    panels,
    say_empty,
)
from sasim.analysis.view import view_of
from sasim.analysis.wording import describe_settings
from sasim.log.reader import Source, as_sweep

# Past these, curves cannot be told apart; the tables hold everything.
MAX_PROBLEMS, MAX_CURVES, MAX_RANKED = 8, 10, 30


def progress(sweep: Source) -> Figure:
    """The objective near the iterate: the median over seeds, in a band that holds 80% of them."""
    problems = rank(as_sweep(sweep))[:MAX_PROBLEMS]
    figure, axes = panels(len(problems), 1, 3.6 * len(problems))
    for panel, (problem, groups) in zip(axes, problems, strict=True):
        for group in groups[:MAX_CURVES]:
            curves = [binned_medians(*view_of(run).progress, 40) for run in group.runs]
            curves = [curve for curve in curves if len(curve[0])]
            if not curves:
                continue
            grid = np.linspace(min(c[0][0] for c in curves), max(c[0][-1] for c in curves), 200)
            low, middle, high = np.quantile(
                [np.interp(grid, *c) for c in curves], [0.1, 0.5, 0.9], axis=0
            )
            (line,) = panel.plot(
                grid, middle, lw=1.8, label=label(describe_settings(group.settings))
            )
            panel.fill_between(grid, low, high, color=line.get_color(), alpha=0.18, lw=0)
        if not panel.lines:
            say_empty(panel, "No iteration has ended yet.")
            continue
        panel.set(xlabel="simulator calls", ylabel="objective near the iterate")
        panel.set_title(label(describe_settings(problem), 90) if problem else "", fontsize=10)
        panel.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def ranking(sweep: Source) -> Figure:
    """Each group's final objective: every seed, and their mean with its 95% interval."""
    problems = rank(as_sweep(sweep))[:MAX_PROBLEMS]
    tallest = max(min(len(groups), MAX_RANKED) for _, groups in problems)
    figure, axes = panels(len(problems), 1, (1.2 + 0.35 * tallest) * len(problems))
    for panel, (problem, groups) in zip(axes, problems, strict=True):
        finished = [group for group in groups if group.objectives][:MAX_RANKED]
        if not finished:
            say_empty(panel, "No run has finished yet.")
            continue
        for place, group in enumerate(finished):
            values = drawable(np.array(list(group.objectives.values())))
            panel.plot(values, [place + 0.2] * len(values), "|", color=GREY, ms=9, mew=1.5)
            mean, high = drawable(np.array([group.mean, group.interval[1]]))
            panel.errorbar(
                mean,
                place,
                xerr=high - mean if math.isfinite(high) else 0,
                fmt="o",
                color=BLUE,
                capsize=3,
            )
        panel.set_yticks(
            range(len(finished)), [label(describe_settings(g.settings)) for g in finished]
        )
        panel.set(ylim=(len(finished) - 0.4, -0.6), xlabel="final objective")
        panel.set_title(label(describe_settings(problem), 90) if problem else "", fontsize=10)
    return figure
