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
    return {
        "title": _plain(panel.get_title()),
        "labels": [_plain(panel.get_xlabel()), _plain(panel.get_ylabel())],
        "limits": [list(map(float, ends)) for ends in (panel.get_xlim(), panel.get_ylim())],
        "log": [panel.get_xscale() == "log", panel.get_yscale() == "log"],
        "ticks": [_named_ticks(panel.xaxis), _named_ticks(panel.yaxis)],
        "series": [*map(_band, panel.collections), *map(_line, panel.lines)],
    }


def _named_ticks(axis: Any) -> list[tuple[float, str]] | None:
    if type(axis.get_major_locator()).__name__ != "FixedLocator":
        return None
    texts = (_plain(text.get_text()) for text in axis.get_ticklabels())
    return list(zip(axis.get_ticklocs().tolist(), texts, strict=True))


def _band(band: Any) -> dict[str, Any]:
    corners = np.vstack([np.empty((0, 2)), *(path.vertices for path in band.get_paths())])
    return _series(band, corners, band.get_facecolor()[0]) | {"kind": "band"}


def _line(line: Any) -> dict[str, Any]:
    found = _series(line, np.asarray(line.get_xydata()), line.get_color())
    found["hover"] = getattr(line, "hover", None)
    if line.get_linestyle() != "None":
        return found | {"kind": "line", "size": line.get_linewidth(), "dashed": line.is_dashed()}
    radius = line.get_markersize() * (0.5 if line.get_marker() == "." else 0.75)
    return found | {"kind": "dots", "size": radius}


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
