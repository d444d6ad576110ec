"""Simulated against observed values."""

from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure

from sasim.analysis.report.figures import BLUE, GREY, drawable, label, panels, say_empty, thinned
from sasim.analysis.view import View, view_of
from sasim.errors import ExperimentError
from sasim.log.reader import Source
from sasim.log.tables import output_columns
from sasim.space import Array

MAX_OUTPUTS, MAX_NAMED_KEYS = 6, 16


def fit(run: Source) -> Figure:
    """For each fitted output: data and simulation, one against the other, and the residuals."""
    view = view_of(run)
    if "fit" not in view.config:
        raise ExperimentError("This plot is for a fit, and the run has no observed data.")
    entries = list(view.config["fit"].items())[:MAX_OUTPUTS]
    figure, axes = panels(len(entries), 3, 0.5 + 2.7 * len(entries))
    for row, (name, entry) in enumerate(entries):
        _draw(view, name, entry, *axes[3 * row : 3 * row + 3])
    handles, texts = axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, texts, loc="outside upper center", ncols=3, frameon=False, fontsize=9
        )
    return figure


def _means(view: View, name: str) -> tuple[Array, Array] | None:
    """At the start and at the answer. Before the final calls, the first and the latest centre."""
    heading, found = output_columns(view.observations.schema).get(name), []
    centres = np.flatnonzero(view.has_role("center") & view.ok)
    if heading is None or not len(centres):
        return None
    for chosen, fallback in ((view.has_role("start"), centres[:1]), (view.is_final, centres[-1:])):
        rows = np.flatnonzero(chosen & view.ok)
        calls = pc.take(view.observations[heading], rows if len(rows) else fallback).to_pylist()
        found.append(drawable(np.array(calls, float).reshape(len(calls), -1)).mean(axis=0))
    return found[0], found[1]


def _draw(
    view: View, name: str, entry: dict[str, Any], along: Any, against: Any, below: Any
) -> None:
    if (means := _means(view, name)) is None:
        for panel in (along, against, below):
            say_empty(panel, "No call has succeeded yet." * (panel is against))
        return
    keys, observed = entry.get("keys") or [], np.array(entry["values"], float)
    is_numeric = bool(keys) and all(len(key) == 1 and not isinstance(key[0], str) for key in keys)
    places = np.ravel(keys) if is_numeric else np.arange(1, len(observed) + 1)
    rows = np.argsort(places, kind="stable")[thinned(len(places))]
    places, observed, start, answer = (values[rows] for values in (places, observed, *means))
    size, style = 4 if len(rows) < 200 else 1.5, "o" if keys and not is_numeric else "-"
    for values, color, text in ((start, GREY, "at the start"), (answer, BLUE, "at the answer")):
        along.plot(places, values, style, color=color, ms=size + 1, label=f"simulated {text}")
        against.plot(observed, values, "o", color=color, ms=size)
    along.plot(places, observed, "x", color="black", ms=size + 1, label="observed")
    against.axline((np.nanmean(observed),) * 2, slope=1, color="black", lw=0.8)
    below.axhline(0, color="black", lw=0.8)
    below.plot(places, answer - observed, "o", color=BLUE, ms=size)
    sigma = entry.get("sigma") or (
        view.result.fit.sigma[name] if view.result and view.result.fit else 0
    )
    band = 2 * np.broadcast_to(np.array(sigma, float), len(entry["values"]))[rows]
    below.fill_between(places, -band, band, color=BLUE, alpha=0.12, lw=0)
    across = label(", ".join(entry["key"])) if keys else "position in the data"
    along.set(xlabel=across, ylabel=label(name, 25))
    against.set(xlabel="observed", ylabel="simulated")
    below.set(xlabel=across, ylabel="simulated − observed")
    for panel in (along, below) if keys and not is_numeric and len(keys) <= MAX_NAMED_KEYS else ():
        panel.set_xticks(places, [label("/".join(map(str, key)), 14) for key in keys], rotation=90)
