"""Matplotlib figures that need no pyplot, show in a notebook, and take names as plain text."""

import io
import itertools
import math
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sasim.analysis.view import View
from sasim.analysis.wording import printable, shown_value
from sasim.space import Array

BLUE, ORANGE, GREY, RED, GREEN = "#1f6fb2", "#d9730d", "#a9b3bd", "#c0392b", "#2e8b57"
# More points than this are thinned: a screen shows no more.
MAX_POINTS, HOVER_PARAMETERS = 3000, 6


class Plot(Figure):
    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A name in a script that the font lacks is still readable in the report's table.
            warnings.simplefilter("ignore")
            self.savefig(image, format="png", dpi=110, metadata={"Software": None})
        return image.getvalue()


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.2, heights: list[int] | None = None
) -> tuple[Plot, list[Any]]:
    figure = Plot(figsize=(9, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, height_ratios=heights).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.tick_params(labelsize=9)
    return figure, axes


def shared_legend(figure: Figure) -> None:
    """Above all panels, with each entry once."""
    entries = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in figure.axes)
    handles = {text: handle for handle, text in itertools.chain(*entries)}
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9
    )


def label(text: str, length: int = 40) -> str:
    shortened = text if len(text) <= length else f"{text[: length - 1]}…"
    # Between dollars Matplotlib reads mathematics, and it hides a legend entry that starts with _.
    return "\u200b" * text.startswith("_") + printable(shortened).replace("$", r"\$")


def thinned(count: int, most: int = MAX_POINTS) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def drawable(values: Array) -> Array:
    """Matplotlib overflows on ranges near the largest float."""
    return np.clip(values, -1e150, 1e150)


def binned_medians(calls: Array, values: Array, bins: int = 60) -> tuple[Array, Array]:
    """Narrow bins at first, where a run changes fast."""
    edges = np.unique(
        (np.linspace(0, 1, min(bins, len(calls) // 4 + 2) + 1) ** 1.4 * len(calls)).astype(int)
    )
    middles = [
        (np.median(calls[a:b]), np.median(drawable(values[a:b])))
        for a, b in itertools.pairwise(edges)
    ]
    x, y = np.reshape(middles, (-1, 2)).T
    return x, y


def say_empty(panel: Any, text: str) -> None:
    panel.text(0.5, 0.5, text, ha="center", va="center", color="#555555", transform=panel.transAxes)
    panel.set_axis_off()


def about_calls(view: View, rows: np.ndarray) -> list[str]:
    """What the report shows when the pointer is on a call."""
    parameters = list(view.space.parameters.items())[:HOVER_PARAMETERS]
    points = view.x[rows] if view.space.activity else view.x[rows, :HOVER_PARAMETERS]
    return [
        f"call {number}: {value:.6g}\n"
        + "\n".join(
            f"{printable(name)[:30]} = {shown_value(p.value(v), 5)}"
            for (name, p), v in zip(parameters, x, strict=False)
            if not math.isnan(v)
        )
        for number, value, x in zip(
            view.column("id")[rows].tolist(),
            view.values[rows].tolist(),
            view.space.blanked(points).tolist(),
            strict=True,
        )
    ]
