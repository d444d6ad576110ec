"""Simulated against observed values."""

from typing import Any, NamedTuple

import matplotlib.dates
import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure

from sasim.analysis.report.figures import (
    BLUE,
    GREY,
    MAX_POINTS,
    ORANGE,
    drawable,
    label,
    panels,
    say_empty,
    shared_legend,
)
from sasim.analysis.view import View, view_of
from sasim.errors import ExperimentError
from sasim.log.reader import Source
from sasim.log.tables import output_columns
from sasim.matching.keys import has_an_order, readings, shown
from sasim.space import Array

MAX_OUTPUTS, MAX_NAMED_KEYS = 6, 40


class _Axis(NamedTuple):
    name: str
    places: np.ndarray
    # For keys that have no order.
    ticks: list[str] | None = None


def fit(run: Source) -> Figure:
    """For each output with data: data and simulation, the residuals, and one against the other."""
    view = view_of(run)
    if "fit" not in view.config:
        raise ExperimentError("This plot is for a fit, and the run has no observed data.")
    entries = list(view.config["fit"].items())[:MAX_OUTPUTS]
    figure, axes = panels(
        2 * len(entries), 3, 0.4 + 4.4 * len(entries), heights=[3, 2] * len(entries)
    )
    grid = axes[0].get_gridspec()
    for row, (name, entry) in enumerate(entries):
        along, *unused, below, beside, against = axes[6 * row : 6 * row + 6]
        for panel in (*unused, beside):
            panel.remove()
        along.set_subplotspec(grid[2 * row, :])
        below.set_subplotspec(grid[2 * row + 1, :2])
        _draw(view, name, entry, along, below, against)
    if any(panel.lines for panel in figure.axes):
        shared_legend(figure)
    return figure


def _means(view: View, name: str) -> tuple[Array, Array] | None:
    """At the start and at the answer. Without final calls, those of the best trial."""
    heading = output_columns(view.observations.schema).get(name)
    trials = np.flatnonzero(view.has_role("center") & view.ok)
    if heading is None or not len(trials):
        return None

    def mean(rows: np.ndarray) -> Array:
        calls = pc.take(view.observations[heading], rows).to_pylist()
        return np.asarray(drawable(np.array(calls, float).reshape(len(calls), -1)).mean(axis=0))

    starts = np.flatnonzero(view.has_role("start") & view.ok)
    start, answer = mean(starts if len(starts) else trials[:1]), view.result and view.result.outputs
    if answer and name in answer:
        return start, drawable(np.ravel(answer[name]))
    return start, mean(trials[[view.values[trials].argmin()]])


def _axis(entry: dict[str, Any], count: int) -> _Axis:
    keys = [key if isinstance(key, list) else [key] for key in entry.get("keys") or []]
    if not keys or len(keys) != count:
        name = (
            "real parts, then imaginary parts" if "imaginary" in entry else "position in the data"
        )
        return _Axis(name, np.arange(1, count + 1))
    options, name = readings(map(list, zip(*keys, strict=True))), label(", ".join(entry["key"]))
    column = options[0][0]
    if len(options) == len(options[0]) == 1 and has_an_order(column):
        if column.dtype.kind == "M":
            name += f" (from {column.min().astype('datetime64[D]')})"
        is_a_duration = column.dtype.kind == "m"
        return (
            _Axis("hours", column / np.timedelta64(1, "h"))
            if is_a_duration
            else _Axis(name, column)
        )
    texts = readings(map(list, zip(*keys, strict=True)), "text")[0]
    ticks = [label(shown(texts, [row]), 16) for row in range(count * (count <= MAX_NAMED_KEYS))]
    return _Axis(name if ticks else f"{name} (row of the data)", np.arange(1, count + 1), ticks)


def _shown_rows(places: np.ndarray, observed: Array) -> np.ndarray:
    """In order. Of a long record, each stretch keeps its highest and lowest, so no peak is lost."""
    rows = np.argsort(places, kind="stable")
    if len(rows) <= MAX_POINTS:
        return rows
    kept = []
    for stretch in np.array_split(np.arange(len(rows)), MAX_POINTS // 2):
        order = np.argsort(observed[rows[stretch]])
        kept += stretch[order[[0, np.isfinite(observed[rows[stretch]]).sum() - 1]]].tolist()
    return np.asarray(rows[np.unique(kept)])


def _draw(
    view: View, name: str, entry: dict[str, Any], along: Any, below: Any, against: Any
) -> None:
    if (means := _means(view, name)) is None:
        for panel in (along, below, against):
            say_empty(panel, "No call has succeeded yet." * (panel is along))
        return
    observed = np.array([*entry["values"], *entry.get("imaginary", [])], float)
    axis, result = _axis(entry, len(observed)), view.result.fit if view.result else None
    rows = _shown_rows(axis.places, observed)
    places, data, start, answer = (values[rows] for values in (axis.places, observed, *means))
    size, is_curve = 3.5 if len(rows) < 200 else 1.5, axis.ticks is None and len(rows) > 1
    is_held_back, style = entry.get("validate"), "-" if is_curve else "_"
    color, kind = (ORANGE, "held back") if is_held_back else ("black", "observed")
    along.plot(places, data, "o", color=color, ms=size, mew=0, alpha=0.7, label=kind)
    along.plot(places, answer, style, color=BLUE, ms=12, mew=2, label="simulated at the answer")
    if result and name in result.predictions:
        low, high = (np.ravel(end)[rows] for end in result.predictions[name])
        _draw_band(along, places, low, high, is_curve)
    # A start that is far off must not squeeze the fit into a line.
    bottom, top = along.get_ylim()
    along.plot(places, start, style, color=GREY, ms=12, zorder=1, label="simulated at the start")
    margin, (least, most) = (top - bottom) / 2, along.get_ylim()
    along.set_ylim(max(least, bottom - margin), min(most, top + margin))
    role = "held back for validation" if is_held_back else "fitted"
    along.set_title(f"{label(name)}: {role}", loc="left", fontsize=10)
    below.axhline(0, color="black", lw=0.8)
    below.plot(places, answer - data, "o", color=color, ms=size, mew=0, alpha=0.7)
    against.plot(data, answer, "o", color=color, ms=size, mew=0, alpha=0.7)
    against.axline((np.nanmean(data),) * 2, slope=1, color=BLUE, lw=0.8)
    along.set(ylabel=label(entry.get("output", name), 25))
    below.set(xlabel=axis.name, ylabel="simulated − observed")
    against.set(xlabel="observed", ylabel="simulated")
    for panel in (along, below):
        _mark(panel, axis)


def _draw_band(panel: Any, places: np.ndarray, low: Array, high: Array, is_curve: bool) -> None:
    is_known, text = np.isfinite(high - low), "95% interval of the prediction"
    low, high = (drawable(np.where(is_known, end, np.nan)) for end in (low, high))
    if is_known.any() and is_curve:
        panel.fill_between(places, low, high, color=BLUE, alpha=0.3, lw=0, label=text)
    elif is_known.any():
        panel.vlines(places, low, high, color=BLUE, alpha=0.3, lw=6, label=text)


def _mark(panel: Any, axis: _Axis) -> None:
    if axis.ticks:
        panel.set_xticks(axis.places, axis.ticks, rotation=90)
    elif axis.places.dtype.kind == "M":
        locator = matplotlib.dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        formatter = matplotlib.dates.ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_formatter(formatter)
