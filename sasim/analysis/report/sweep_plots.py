"""Plots that compare the groups of a sweep."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.ranking import Group, infeasible_runs, rank
from sasim.analysis.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    binned_medians,
    drawable,
    label,
    panels,
    say_empty,
    shared_legend,
)
from sasim.analysis.sweep_summary import (
    ANSWER_COLUMNS,
    limited_quantities,
    objective_name,
    shown_names,
    sweep_title,
    typical_answer,
)
from sasim.analysis.view import view_of
from sasim.analysis.wording import describe_settings
from sasim.log.reader import Source, as_sweep

# Past these, curves cannot be told apart; the tables hold everything.
MAX_PROBLEMS, MAX_CURVES, MAX_RANKED = 8, 10, 30
NEAREST = "infeasible: the point that came nearest"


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
            has_a_front = view_of(groups[0].runs[0]).has_a_front
            fronts = "These runs have fronts, which each run's own report shows."
            say_empty(panel, fronts if has_a_front else "No iteration has ended yet.")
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
    names, note = shown_names(best)
    reached = dict(list(limited_quantities(best).items())[:ANSWER_COLUMNS])
    titles = [f"{objective_name(best[0])}, with its 95% interval"]
    titles += [*(f"{name} reached" for name in reached), *names]
    columns = 2 if len(titles) == 4 else min(3, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure, axes = panels(rows, columns, 0.7 + 2.3 * rows)
    values = [value for problem in settings for value in problem.values()]
    is_numeric = len(values) == len(settings) and all(
        type(value) in (int, float) for value in values
    )
    order = np.argsort(values) if is_numeric else np.arange(len(settings))
    places = np.array(values)[order] if is_numeric else order
    best, style = [best[i] for i in order], "o-" if is_numeric else "o"
    means, highs = drawable(np.array([[group.mean, group.interval[1]] for group in best])).T
    is_met = np.array([not infeasible_runs(group) for group in best])
    halves = np.where(highs < 1e150, highs - means, 0)
    axes[0].errorbar(
        places[is_met], means[is_met], halves[is_met], fmt=style, color=BLUE, capsize=3
    )
    curves = [np.array(own)[order] for own in reached.values()]
    curves += [_plotted([typical_answer(group.runs, name) for group in best]) for name in names]
    for panel, curve in zip(axes[1:], curves, strict=False):
        panel.plot(places[is_met], curve[is_met], style, color=ORANGE)
    for panel, curve in zip(axes, [means, *curves], strict=False) if not is_met.all() else ():
        panel.plot(places[~is_met], curve[~is_met], "x", color=RED, ms=8, label=NEAREST)
    if not is_met.all():
        shared_legend(figure)
    for panel, title in zip(axes, titles, strict=False):
        panel.set_title(label(title, 90 // columns + 4), fontsize=10)
        if not is_numeric:
            texts = [label(" ".join(map(str, problem.values())), 18) for problem in settings]
            panel.set_xticks(places, texts, rotation=30, ha="right")
    for panel in axes[len(titles) :]:
        panel.set_axis_off()
    figure.supxlabel(f"{label(', '.join(settings[0]), 100)}\n{note}".strip(), fontsize=10)
    return figure


def _plotted(answers: list[Any]) -> np.ndarray:
    if any(isinstance(answer, str) and answer != "-" for answer in answers):
        return np.array([label(str(answer), 14) for answer in answers])
    return np.array([math.nan if answer in ("-", None) else answer for answer in answers], float)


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
