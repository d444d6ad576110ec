"""The report's plots. Each takes what `sasim.load` returns and gives a Matplotlib figure."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis import conditions
from sasim.analysis.failures import failure_boundary, outermost
from sasim.analysis.report.effect_plots import contours, importance, slices
from sasim.analysis.report.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    about_calls,
    binned_medians,
    drawable,
    label,
    panels,
    say_empty,
    shared_legend,
    thinned,
)
from sasim.analysis.report.fit_plots import fit
from sasim.analysis.report.front_plots import along_front, front
from sasim.analysis.report.match_plots import final_score
from sasim.analysis.report.sweep_plots import comparison, progress, ranking
from sasim.analysis.view import View, view_of
from sasim.errors import ExperimentError, suggestion
from sasim.log.reader import Source

__all__ = [
    "along_front",
    "c5",
    "comparison",
    "contours",
    "failures",
    "fit",
    "front",
    "gains",
    "importance",
    "objective",
    "parameters",
    "progress",
    "ranking",
    "slices",
    "workers",
]
MAX_PANELS, MAX_WORKER_ROWS, TIME_SLOTS = 12, 64, 600
_NO_ITERATIONS = "No iteration has ended yet."


def objective(run: Source) -> Figure:
    """Every call's value, a running median near the iterate, and the final estimate."""
    view = view_of(run)
    if view.is_paired:
        return final_score(view)
    figure, (panel,) = panels()
    good = np.flatnonzero(view.ok)
    if not len(good):
        say_empty(panel, "No call has succeeded yet.")
        return figure
    shown = good[thinned(len(good))]
    values = drawable(view.values[shown])
    (dots,) = panel.plot(
        view.column("id")[shown] + 1, values, ".", color=GREY, ms=3, alpha=0.6, label="calls"
    )
    dots.hover = about_calls(view, shown)
    calls, medians = binned_medians(*view.progress)
    panel.plot(calls, medians, color=BLUE, lw=2, label="typical call at the best point so far")
    if view.result and math.isfinite(view.result.fun_interval[0]):
        fun, low, high = drawable(np.array([view.result.fun, *view.result.fun_interval]))
        panel.plot([len(view.ok)] * 2, [low or fun, high], color=ORANGE, lw=1.5)
        panel.plot(len(view.ok), fun, "o", color=ORANGE, label="final estimate, 95%")
    starts = view.values[view.has_role("start") & view.ok]
    starts = drawable(starts).mean(keepdims=True) if len(starts) else starts
    panel.plot(0 * starts, starts, "s", color=GREEN, label="start" if len(starts) else None)
    # Wide probes reach far uphill, and would flatten everything else.
    worst, best = np.quantile(view.sign * values, [0.9, 0.002]) * view.sign
    low, high = min(worst, best, *medians, *starts), max(worst, best, *medians, *starts)
    if "fit" in view.config and (values > 0).all():
        panel.set_yscale("log")
    elif high > low:
        panel.set_ylim(low - 0.06 * (high - low), high + 0.1 * (high - low))
    name = (
        "sum of squared residuals" if "fit" in view.config else f"objective ({view.config['goal']})"
    )
    panel.set(xlabel="simulator calls", ylabel=name)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def _chosen(view: View, names: Sequence[str] | None) -> list[int]:
    for name in names or ():
        if name not in view.names:
            raise ExperimentError(
                f"The run has no parameter '{name}'. {suggestion(name, view.names)}"
            )
    if names:
        return [view.names.index(name) for name in names]
    moved = np.where(view.space.free, np.abs(view.answer - view.space.user_start) / view.size, -1)
    return sorted(np.argsort(-moved, kind="stable")[: min(MAX_PANELS, view.space.dim)].tolist())


def parameters(run: Source, names: Sequence[str] | None = None) -> Figure:
    """Paths, averages and intervals of `names`, by default the twelve that moved farthest."""
    view = view_of(run)
    chosen = _chosen(view, names)
    columns = 2 if len(chosen) == 4 else min(3, len(chosen))
    rows = math.ceil(len(chosen) / columns)
    figure, axes = panels(rows, columns, 0.9 + 2.0 * rows)
    shown = thinned(len(view.iterations), 1200)
    calls = np.concatenate([[0], view.per_iteration("evaluations")[shown]])
    intervals = view.result.interval() if view.result else np.full((len(view.names), 2), np.inf)
    iterates, averages = (
        view.space.blanked(np.vstack([view.space.user_start, path[shown]]))
        for path in (view.iterates, view.averages)
    )
    answer = view.space.blanked(view.answer)
    for panel, j in zip(axes, chosen, strict=False):
        for path, color, width, name in (
            (iterates, GREY, 0.8, "iterate"),
            (averages, BLUE, 1.8, "average"),
        ):
            panel.plot(calls, drawable(path[:, j]), color=color, lw=width, label=name)
        panel.plot(len(view.ok), drawable(answer[j]), "o", color=ORANGE, ms=5, label="answer")
        if np.isfinite(intervals[j]).all():
            panel.axhspan(
                *intervals[j], color=ORANGE, alpha=0.25, lw=0, label="95% interval of the optimum"
            )
        if view.config["parameters"][view.names[j]].get("log"):
            panel.set_yscale("log")
        if choices := view.config["parameters"][view.names[j]].get("choices"):
            panel.set_yticks(range(len(choices)), [label(str(choice), 14) for choice in choices])
        panel.set_title(label(view.names[j], 90 // columns), fontsize=10)
    for panel in axes[len(chosen) :]:
        panel.set_axis_off()
    shared_legend(figure)
    figure.supxlabel("simulator calls", fontsize=10)
    return figure


def gains(run: Source) -> Figure:
    """The step, the span and the count of truncations."""
    view = view_of(run)
    figure, axes = panels(1, 3, 2.6)
    shown = thinned(len(view.iterations))
    for panel, name in zip(axes, ("step", "span", "truncations"), strict=True):
        values = view.per_iteration(name)[shown].astype(float)
        if not len(values):
            say_empty(panel, _NO_ITERATIONS)
            continue
        if name == "truncations":
            panel.set_ylim(-0.05 * max(values.max(), 1), max(values.max(), 1) * 1.1)
            panel.locator_params(axis="y", integer=True)
        elif (values > 0).any():
            values[values <= 0] = np.nan
            panel.set_yscale("log")
        panel.plot(
            view.per_iteration("iteration")[shown],
            values,
            color=BLUE,
            lw=1.2,
            drawstyle="steps-post",
        )
        panel.set(xlabel="iteration")
        panel.set_title(name, fontsize=10)
    return figure


def c5(run: Source) -> Figure:
    """Wang and Chong's weighted means, which must tend to zero."""
    figure, (panel,) = panels(height=2.8)
    with np.errstate(all="ignore"):
        curves = conditions.c5(run)
    count = len(curves.iteration)
    if count < 2 or not (curves.noise > 1e-12).any():
        say_empty(panel, "There are too few gradient estimates, or all are 0.")
        return figure
    shown = np.unique(np.geomspace(1, count, 1500).astype(int)) - 1
    for values, color, name in (
        (curves.noise, BLUE, "gradient estimates"),
        (curves.directions, GREEN, "directions"),
    ):
        if values is not None and (values > 1e-12).any():
            panel.loglog(
                curves.iteration[shown], drawable(values[shown]), color=color, lw=1.2, label=name
            )
    panel.set(xlabel="iteration", ylabel="norm of the weighted mean")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def failures(run: Source) -> Figure:
    """Failed and good calls, along the parameter that best tells them apart."""
    view = view_of(run)
    figure, (panel,) = panels(height=2.8)
    if view.ok.all():
        say_empty(panel, "No call failed.")
        return figure
    boundary = failure_boundary(view)
    j = boundary[0] if boundary else int(np.argmax(view.space.free))
    for chosen, style, color, name in (
        (view.ok, ".", GREY, "succeeded"),
        (~view.ok, "x", RED, "failed"),
    ):
        rows = np.flatnonzero(chosen)[thinned(int(chosen.sum()))]
        panel.plot(
            view.column("id")[rows] + 1,
            drawable(outermost(view, j, not boundary or boundary[2])[rows]),
            style,
            color=color,
            ms=4,
            label=name,
        )
    if boundary:
        panel.axhline(boundary[1], color=RED, lw=1, ls="--")
    panel.set(xlabel="simulator calls", ylabel=label(view.names[j], 28))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def workers(run: Source) -> Figure:
    """When each worker was in a call. Beyond 64 workers, rows are shared."""
    view = view_of(run)
    if not len(view.ok):
        figure, (panel,) = panels(height=1.5)
        say_empty(panel, "No call has ended yet.")
        return figure
    encoded = view.observations["worker"].combine_chunks().dictionary_encode()
    names, who = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    rows = min(len(names), MAX_WORKER_ROWS)
    starts = view.column("started") - view.column("started").min()
    ends = starts + view.column("seconds")
    total = float(ends.max()) or 1.0
    edges, busy = np.linspace(0, total, TIME_SLOTS + 1), np.zeros((rows, TIME_SLOTS))
    for row in range(rows):
        own = who % rows == row
        worked = _elapsed_since(starts[own], edges) - _elapsed_since(ends[own], edges)
        busy[row] = np.diff(worked) / edges[1] / len(names[row::rows])
    figure, (panel,) = panels(height=min(6.0, 1.5 + 0.22 * rows))
    extent = (0, total, rows - 0.5, -0.5)
    image = panel.imshow(
        100 * busy,
        aspect="auto",
        cmap="Blues",
        vmin=0,
        vmax=100,
        extent=extent,
        interpolation="nearest",
    )
    panel.grid(False)
    if rows <= 20:
        panel.set_yticks(range(rows), [label(name, 32) for name in names], fontsize=8)
    panel.set(xlabel="seconds since the first call", ylabel="" if rows <= 20 else "worker")
    figure.colorbar(image, label="% busy", pad=0.01, aspect=max(6, rows))
    return figure


def _elapsed_since(moments: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """At each edge, the summed time since the moments that lie before it."""
    ordered = np.sort(moments)
    before = np.searchsorted(ordered, edges)
    elapsed: np.ndarray = before * edges - np.concatenate([[0], np.cumsum(ordered)])[before]
    return elapsed
