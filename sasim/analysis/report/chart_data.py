"""A figure's lines and bands as data, from which charts.js draws it again with hover and zoom."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure


def chart_data(figure: Figure) -> dict[str, Any] | None:
    panels = [panel for panel in figure.axes if panel.axison]
    if not panels:
        return None
    grid: Any = panels[0].get_gridspec()
    return {"columns": grid.ncols, "panels": list(map(_panel, panels))}


def _panel(panel: Any) -> dict[str, Any]:
    is_named = type(panel.xaxis.get_major_locator()).__name__ == "FixedLocator"
    texts = (_plain(text.get_text()) for text in panel.get_xticklabels())
    return {
        "title": _plain(panel.get_title()),
        "labels": [_plain(panel.get_xlabel()), _plain(panel.get_ylabel())],
        "limits": [list(map(float, ends)) for ends in (panel.get_xlim(), panel.get_ylim())],
        "log": [panel.get_xscale() == "log", panel.get_yscale() == "log"],
        "ticks": list(zip(panel.get_xticks().tolist(), texts, strict=True)) if is_named else None,
        "series": [*map(_band, panel.collections), *map(_line, panel.lines)],
    }


def _band(band: Any) -> dict[str, Any]:
    corners = np.vstack([np.empty((0, 2)), *(path.vertices for path in band.get_paths())])
    return _series(band, corners, band.get_facecolor()[0]) | {"kind": "band"}


def _line(line: Any) -> dict[str, Any]:
    found = _series(line, np.asarray(line.get_xydata()), line.get_color())
    if line.get_linestyle() != "None":
        return found | {"kind": "line", "size": line.get_linewidth(), "dashed": line.is_dashed()}
    radius = line.get_markersize() * (0.5 if line.get_marker() == "." else 0.75)
    return found | {"kind": "dots", "size": radius, "hover": getattr(line, "hover", None)}


def _series(artist: Any, points: np.ndarray, color: Any) -> dict[str, Any]:
    name = artist.get_label()
    return {
        "name": "" if name.startswith("_") else _plain(name),
        "points": [
            [float(f"{number:.9g}") for number in point] for point in np.nan_to_num(points).tolist()
        ],
        "color": to_hex(color),
        "opacity": artist.get_alpha() or 1,
    }


def _plain(text: str) -> str:
    return text.replace(r"\$", "$")
