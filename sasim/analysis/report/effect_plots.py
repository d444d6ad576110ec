"""Plots of what matters."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.effects import default_tolerance, effects_of, interacting_pairs
from sasim.analysis.landscape import landscape_of
from sasim.analysis.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    about_calls,
    label,
    panels,
    say_empty,
    shared_legend,
)
from sasim.analysis.view import View, view_of
from sasim.analysis.wording import roughly
from sasim.errors import ExperimentError, suggestion
from sasim.log.reader import Source

MAX_SLICES, MAX_BARS, MAX_PAIRS, NEARBY_CALLS = 12, 20, 3, 120
_NO_MODEL = "There are too many parameters, or too few calls, for a model of the objective."


def _empty(text: str) -> Figure:
    figure, (panel,) = panels(height=1)
    say_empty(panel, text)
    return figure


def _free_names(view: View) -> list[str]:
    return [name for name, free in zip(view.names, view.space.free, strict=True) if free]


def importance(run: Source) -> Figure:
    """The twenty most important parameters. A grey bar is one that the calls leave unsure."""
    if not (found := effects_of(view_of(run))[:MAX_BARS]):
        return _empty("The calls do not show yet which parameters matter.")
    figure, (panel,) = panels(height=0.8 + 0.22 * len(found))
    shares, colors = (
        [100 * e.importance for e in found],
        [BLUE if e.matters else GREY for e in found],
    )
    panel.barh(range(len(found)), shares, color=colors)
    panel.set_yticks(range(len(found)), [label(effect.name) for effect in found])
    panel.set(ylim=(len(found) - 0.4, -0.6), xlabel="importance, %")
    return figure


def slices(run: Source, names: Sequence[str] | None = None) -> Figure:
    """The objective along `names` through the answer, by default the twelve most important."""
    view = view_of(run)
    landscape, found, free = (
        landscape_of(view),
        {e.name: e for e in effects_of(view)},
        _free_names(view),
    )
    for name in set(names or ()) - set(free):
        raise ExperimentError(f"The run has no free parameter '{name}'. {suggestion(name, free)}")
    if landscape is None or not found:
        return _empty(_NO_MODEL)
    names = names or list(found)[:MAX_SLICES]
    columns = 2 if len(names) == 4 else min(3, len(names))
    rows, sign, tolerance = math.ceil(len(names) / columns), view.sign, default_tolerance(view)
    figure, axes = panels(rows, columns, 0.7 + 2.2 * rows)
    # One scale for all, on which the tolerance is plain to see and a flat slice looks flat.
    top = min(max(own.change.max() for own in landscape.slices), 12 * tolerance) or tolerance
    for panel, name in zip(axes, names, strict=False):
        i, j, parameter = free.index(name), view.names.index(name), view.space.parameters[name]
        own, (calls, changes) = landscape.slices[i], landscape.nearby_calls(i, NEARBY_CALLS)
        mean, low, high, points = (
            sign * (landscape.level + c) for c in (own.change, own.low, own.high, changes)
        )
        (dots,) = panel.plot(view.x[calls, j], points, ".", color=GREY, ms=4, label="nearby calls")
        dots.hover = about_calls(view, calls)
        if parameter.choices:
            panel.set_xticks(own.values, [label(str(choice), 12) for choice in parameter.choices])
            for place, ends in zip(own.values, zip(low, high, strict=True), strict=True):
                panel.plot([place, place], ends, color=BLUE, lw=6, alpha=0.25)
        else:
            panel.fill_between(
                own.values, low, high, color=BLUE, alpha=0.18, lw=0, label="95% band"
            )
        panel.plot(
            own.values,
            mean,
            "o" if parameter.choices else "-",
            color=BLUE,
            lw=1.8,
            label="the model's mean",
        )
        panel.plot(
            own.values[[0, -1]],
            [sign * (landscape.level + tolerance)] * 2,
            "--",
            color=GREEN,
            lw=1,
            label=f"{tolerance:g} worse",
        )
        if not own.allowed.all():
            panel.plot(
                own.values[~own.allowed],
                mean[~own.allowed],
                ".",
                color=RED,
                label="breaks a constraint",
            )
        panel.plot(view.answer[j], sign * landscape.level, "o", color=ORANGE, label="answer")
        bottom = min(
            -0.15 * top, max(np.quantile(changes, 0.05), -top), max(own.change.min(), -3 * top)
        )
        panel.set_ylim(sorted(sign * (landscape.level + np.array([bottom, 1.1 * top]))))
        panel.set_title(label(name, 90 // columns), fontsize=10)
        if parameter.log:
            panel.set_xscale("log")
    for panel in axes[len(names) :]:
        panel.set_axis_off()
    for panel in axes[::columns]:
        panel.set_ylabel("objective")
    shared_legend(figure)
    return figure


def contours(run: Source) -> Figure:
    """The objective over the three pairs of parameters that interact most."""
    view = view_of(run)
    landscape, pairs, free = (
        landscape_of(view),
        interacting_pairs(view, MAX_PAIRS),
        _free_names(view),
    )
    if landscape is None or not pairs:
        return _empty("No two parameters clearly interact." if landscape else _NO_MODEL)
    figure, axes = panels(1, max(len(pairs), 2), 3.2)
    for panel, (i, j) in zip(axes, pairs, strict=False):
        across, up = (landscape.places(k, 41) for k in (i, j))
        points = np.tile(landscape.answer, (len(up), len(across), 1))
        points[..., i], points[..., j] = np.meshgrid(across, up)
        flat = points.reshape(-1, view.space.dim)
        change = (landscape.mean(flat) - landscape.level).reshape(points.shape[:2])
        x = landscape.user(flat).reshape(points.shape)
        levels = default_tolerance(view) * np.array([1, 3, 10, 30])
        ends = [min(change.min(), 0), *levels, max(change.max(), 2 * levels[-1])]
        shades = ["#5b9bd0", "#8dbbe0", "#b9d5ec", "#dceaf6", "#f5f9fc"]
        panel.contourf(x[..., i], x[..., j], change, ends, colors=shades)
        if len(crossed := levels[levels < change.max()]):
            lines = panel.contour(
                x[..., i], x[..., j], change, crossed, colors=BLUE, linewidths=0.6
            )
            panel.clabel(
                lines, fmt=lambda level: f"{roughly(level)} worse", fontsize=8, colors="black"
            )
        panel.autoscale(False)
        calls, answer = landscape.user(landscape.points), landscape.user(landscape.answer)
        panel.plot(calls[:, i], calls[:, j], ".", color="#55616e", ms=1.5)
        panel.plot(answer[i], answer[j], "o", color=ORANGE)
        scales = {f"{axis}scale": "log" for axis, k in (("x", i), ("y", j)) if view.space.log[k]}
        panel.set(xlabel=label(free[i], 28), ylabel=label(free[j], 28), **scales)
    for panel in axes[len(pairs) :]:
        panel.set_axis_off()
    return figure
