"""The front of a run with several objectives, and its parameters along it."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.front_summary import NOT_ENDED, balanced_row, objectives_of_calls
from sasim.analysis.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    drawable,
    label,
    panels,
    say_empty,
    shared_legend,
    thinned,
)
from sasim.analysis.view import View, view_of
from sasim.analysis.wording import printable, shown_value
from sasim.errors import ExperimentError
from sasim.log.reader import Source
from sasim.log.result import FrontPoint
from sasim.space import Array

MAX_PANELS, HOVER_PARAMETERS = 12, 12
# Calls are shown up to this share of the front's extent beyond its ends.
BEHIND, AHEAD = 0.6, 0.12
_CALLS = {"marker": ".", "color": GREY, "label": "calls"}
_BEYOND_A_LIMIT = {"marker": "x", "color": RED, "alpha": 0.6, "label": "calls that broke a limit"}


def front(run: Source) -> Figure:
    """Each pair of objectives: the calls, and the front's points with their 95% intervals."""
    view = _view(run)
    points, pairs = _points(view), list(itertools.combinations(range(len(view.objectives)), 2))
    columns = min(len(pairs), 3)
    figure, axes = panels(
        len(pairs) // columns, columns, 4.2 if columns == 1 else 0.5 + 0.9 * len(pairs)
    )
    rows, calls, breaks = objectives_of_calls(view)
    shown = thinned(len(rows))
    rows, calls, breaks = rows[shown], drawable(calls[shown]), breaks[shown]
    names = [each.name for each in view.objectives]
    about_calls = [
        _about(f"call {number}", dict(zip(names, values, strict=True)), view.space.values(x))
        for number, values, x in zip(view.column("id")[rows], calls, view.x[rows], strict=True)
    ]
    means = drawable(np.reshape([[p.outputs[n] for n in names] for p in points], (-1, len(names))))
    ends = drawable(
        np.reshape([[p.intervals[n] for n in names] for p in points], (-1, len(names), 2))
    )
    for panel, (i, j) in zip(axes, pairs, strict=True):
        for chosen, style in ((~breaks, _CALLS), (breaks, _BEYOND_A_LIMIT)):
            if len(own := np.flatnonzero(chosen)):
                (dots,) = panel.plot(calls[own, i], calls[own, j], ls="", ms=4, **style)
                dots.hover = [about_calls[row] for row in own]
        if 0 < np.ptp(ends, axis=2).max(initial=0) < 1e150:
            _draw_intervals(panel, means[:, [i, j]], ends[:, [i, j]])
        _draw_points(panel, view, means[:, i], means[:, j])
        panel.set(xlabel=_axis_name(view, i), ylabel=_axis_name(view, j))
        for k, set_limits in ((i, panel.set_xlim), (j, panel.set_ylim)):
            if len(points) > 1 and (extent := np.ptp(means[:, k])):
                rooms = extent * np.array([AHEAD, BEHIND][:: int(view.objectives[k].sign)])
                low, high = means[:, k].min(), means[:, k].max()
                pad = 0.04 * extent
                set_limits(
                    max(low - rooms[0], min(calls[:, k].min(), ends[:, k].min()) - pad),
                    min(high + rooms[1], max(calls[:, k].max(), ends[:, k].max()) + pad),
                )
    shared_legend(figure)
    return figure


def along_front(run: Source) -> Figure:
    """The twelve free parameters that vary most, each against the first objective."""
    view = _view(run)
    if not (points := _points(view)):
        figure, (panel,) = panels(height=1.5)
        say_empty(panel, "No point of the front is known." if view.result else NOT_ENDED)
        return figure
    x = np.array([point.x.ravel() for point in points])
    is_shown = view.space.free & ~np.isnan(x).all(axis=0)
    varies = np.where(is_shown, np.ptp(view.space.filled(x), axis=0) / view.size, -1)
    count = int(np.clip(is_shown.sum(), 1, MAX_PANELS))
    chosen = sorted(np.argsort(-varies, kind="stable")[:count].tolist())
    columns = 2 if len(chosen) == 4 else min(3, len(chosen))
    rows = math.ceil(len(chosen) / columns)
    figure, axes = panels(rows, columns, 0.7 + 2.2 * rows)
    first = drawable(np.array([point.outputs[view.objectives[0].name] for point in points]))
    for panel, j in zip(axes, chosen, strict=False):
        parameter = view.space.parameters[view.names[j]]
        _draw_points(panel, view, first, drawable(x[:, j]))
        panel.set_title(label(view.names[j], 90 // columns), fontsize=10)
        panel.set_xlabel(label(view.objectives[0].name))
        low, high = view.space.user_lower[j], view.space.user_upper[j]
        if parameter.log:
            panel.set_yscale("log")
        elif view.space.has_range[view.space.free[:j].sum()]:
            # Over its whole range, a parameter that stays put looks so.
            panel.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
        if parameter.choices:
            panel.set_yticks(
                range(len(parameter.choices)), [label(str(c), 10) for c in parameter.choices]
            )
    for panel in axes:
        panel.set_xlim(first.min() - (pad := 0.04 * np.ptp(first) or 1), first.max() + pad)
    for panel in axes[len(chosen) :]:
        panel.set_axis_off()
    shared_legend(figure)
    return figure


def _view(run: Source) -> View:
    if len((view := view_of(run)).objectives) < 2:
        raise ExperimentError("This run has one objective, and so no front. Try plots.objective.")
    return view


def _points(view: View) -> list[FrontPoint]:
    return view.result.front if view.result else []


def _axis_name(view: View, i: int) -> str:
    objective = view.objectives[i]
    return f"{label(objective.name, 24)} ({'less' if objective.sign > 0 else 'more'} is better)"


def _draw_intervals(panel: Any, means: Array, ends: Array) -> None:
    style = {"color": BLUE, "alpha": 0.55, "lw": 1.2}
    for number, ((a, b), (across, up)) in enumerate(zip(means, ends, strict=True)):
        name = None if number else "95% intervals"
        (cross,) = panel.plot([*across, a, a, a], [b, b, b, *up], label=name, **style)
        cross.hover = [""] * 5


def _draw_points(panel: Any, view: View, across: Array, up: Array) -> None:
    """A parameter is left out where it is inactive."""
    about = [_about(f"point {i}", p.outputs, p.parameters) for i, p in enumerate(_points(view))]
    is_balanced = np.arange(len(up)) == (view.result and balanced_row(view.result))
    for chosen, color, size, name in (
        (~is_balanced, BLUE, 4, "the front"),
        (is_balanced, ORANGE, 7, "balanced point"),
    ):
        rows = np.flatnonzero(chosen & ~np.isnan(up))
        (dots,) = panel.plot(across[rows], up[rows], "o", color=color, ms=size, label=name)
        dots.hover = [about[row] for row in rows]


def _about(title: str, outputs: dict[str, float], parameters: dict[str, Any]) -> str:
    lines = [title, *(f"{printable(name)[:30]}: {value:.5g}" for name, value in outputs.items())]
    shown = itertools.islice(parameters.items(), HOVER_PARAMETERS)
    lines += [f"{printable(name)[:30]} = {shown_value(value, 5)}" for name, value in shown]
    return "\n".join(lines + ["..."] * (len(parameters) > HOVER_PARAMETERS))
