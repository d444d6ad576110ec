"""Plots that compare the groups of a sweep."""

import math

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.ranking import Group, rank
from sasim.analysis.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    binned_medians,
    drawable,
    label,
    panels,
    say_empty,
)
from sasim.analysis.sweep_summary import ANSWER_COLUMNS, sweep_title, typical_answer
from sasim.analysis.view import view_of
from sasim.analysis.wording import describe_settings
from sasim.log.reader import Source, as_sweep

# Past these, curves cannot be told apart; the tables hold everything.
MAX_PROBLEMS, MAX_CURVES, MAX_RANKED = 8, 10, 30


def progress(sweep: Source) -> Figure:
    """The objective near the iterate: the median over seeds, in a band that holds 80% of them."""
    loaded = as_sweep(sweep)
    problems = rank(loaded)[:MAX_PROBLEMS]
    columns = min(len(problems), 3) if all(len(groups) == 1 for _, groups in problems) else 1
    rows = math.ceil(len(problems) / columns)
    figure, axes = panels(rows, columns, 0.3 + (3.4 if columns == 1 else 2.5) * rows)
    figure.suptitle(label(sweep_title(loaded), 110), fontsize=10)
    for panel in axes[len(problems) :]:
        panel.set_axis_off()
    for panel, (problem, groups) in zip(axes, problems, strict=False):
        starts = _start_values(groups)
        for group in groups[:MAX_CURVES]:
            curves = [binned_medians(*view_of(run).progress, 40) for run in group.runs]
            if math.isfinite(start := starts[_start_of(group)]):
                curves = [
                    (np.append(0, calls), np.append(start, values)) for calls, values in curves
                ]
            curves = [curve for curve in curves if len(curve[0]) > 1]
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
        panel.set(xlabel="simulator calls", ylabel="objective")
        panel.set_title(label(describe_settings(problem), 90) if problem else "", fontsize=10)
        if len(groups) > 1:
            panel.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _start_of(group: Group) -> str:
    return repr([entry["start"] for entry in group.runs[0].config["parameters"].values()])


def _start_values(groups: list[Group]) -> dict[str, float]:
    """For each start, the mean of all runs' calls there."""
    values: dict[str, list[float]] = {}
    for group in groups:
        for view in map(view_of, group.runs):
            at_start = view.ok & (view.x == view.space.user_start).all(axis=1)
            values.setdefault(_start_of(group), []).extend(drawable(view.values[at_start]).tolist())
    return {start: float(np.mean(own)) if own else math.nan for start, own in values.items()}


def comparison(sweep: Source) -> Figure:
    """The best objective and its answer against a swept setting of the problem."""
    problems = rank(as_sweep(sweep))[:MAX_RANKED]
    settings, best = [problem for problem, _ in problems], [groups[0] for _, groups in problems]
    names = list(dict.fromkeys(name for group in best for name in group.runs[0].names))[
        :ANSWER_COLUMNS
    ]
    columns = 2 if len(names) == 3 else min(3, len(names) + 1)
    rows = math.ceil((len(names) + 1) / columns)
    figure, axes = panels(rows, columns, 0.4 + 2.3 * rows)
    values = [value for problem in settings for value in problem.values()]
    is_numeric = len(values) == len(settings) and all(
        type(value) in (int, float) for value in values
    )
    order = np.argsort(values) if is_numeric else np.arange(len(settings))
    places = np.array(values)[order] if is_numeric else order
    best, style = [best[i] for i in order], "o-" if is_numeric else "o"
    means, highs = drawable(np.array([[group.mean, group.interval[1]] for group in best])).T
    axes[0].errorbar(
        places, means, np.where(highs < 1e150, highs - means, 0), fmt=style, color=BLUE, capsize=3
    )
    for panel, name in zip(axes[1:], names, strict=False):
        answers = [typical_answer(group.runs, name) for group in best]
        is_choice = any(isinstance(answer, str) and answer != "-" for answer in answers)
        shown = [
            label(str(a), 14) if is_choice else math.nan if a in ("-", None) else a for a in answers
        ]
        panel.plot(places, shown, style, color=ORANGE)
    for panel, title in zip(axes, ["objective, with its 95% interval", *names], strict=False):
        panel.set_title(label(title, 90 // columns + 4), fontsize=10)
        if not is_numeric:
            texts = [label(" ".join(map(str, problem.values())), 18) for problem in settings]
            panel.set_xticks(places, texts, rotation=30, ha="right")
    for panel in axes[len(names) + 1 :]:
        panel.set_axis_off()
    figure.supxlabel(label(", ".join(settings[0]), 100), fontsize=10)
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
