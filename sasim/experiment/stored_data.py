"""Observed data as config.yaml holds them, so that a run no longer depends on their files."""

import math
from typing import Any

from sasim.matching.keys import listed
from sasim.observed import Array, Observed, Series


def described(observed: Observed) -> dict[str, Any]:
    return {
        series.output: _described(series) | ({"validate": True} if is_held_back else {})
        for is_held_back, group in enumerate((observed.series, observed.held_back))
        for series in group
    }


def _described(series: Series) -> dict[str, Any]:
    def plain(values: Array) -> list[float | None]:
        return [value if math.isfinite(value) else None for value in values.tolist()]

    count = len(series.values) // (1 + series.is_complex)
    entry: dict[str, Any] = {"values": plain(series.values[:count]), "loss": series.loss}
    if series.sigma is not None:
        is_one = (series.sigma == series.sigma[0]).all()
        entry["sigma"] = float(series.sigma[0]) if is_one else plain(series.sigma[:count])
    optional: dict[str, Any] = {
        "output": series.read_from,
        "shape": list(series.shape),
        "imaginary": plain(series.values[count:]),
        "depends_on": list(map(list, (series.depends_on or ())[:count])),
    }
    if keys := series.keys:
        rows = list(map(list, zip(*map(listed, keys.columns), strict=True)))
        entry["key"], entry["date_format"] = list(keys.names), keys.date_format
        entry["keys"] = rows if len(keys.columns) > 1 else [key for (key,) in rows]
        optional |= {"labels": keys.are_labels, "interpolate": keys.interpolate}
        optional["simulator_date_format"] = keys.simulator_date_format
    return entry | {key: value for key, value in optional.items() if value}
