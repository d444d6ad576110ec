"""The parameters and the data, from the arguments of `sasim.minimize` and `sasim.fit`."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sasim.errors import ExperimentError, suggestion
from sasim.observed import UNNAMED
from sasim.schema import wrong
from sasim.space import Parameter


def parameters_from(
    x0: Any,
    bounds: Any,
    integer: Iterable[int],
    log: Iterable[int],
    scale: Any,
    names: Sequence[str] | None,
) -> dict[str, Parameter]:
    starts = np.atleast_1d(_numbers("x0", x0, "a list of numbers"))
    if starts.ndim != 1 or not np.isfinite(starts).all():
        raise wrong("x0", x0, "a flat list of finite numbers")
    count = len(starts)
    names = [f"x{i}" for i in range(count)] if names is None else [str(name) for name in names]
    _require_length("names", len(names), count)
    if len(set(names)) < count:
        raise ExperimentError("names has the same name twice. Give each parameter its own.")
    scales = _numbers("scale", scale, "a list of numbers")
    if scales.ndim:
        _require_length("scale", scales.size, count)
    if (scales <= 0).any() or np.isinf(scales).any():
        raise wrong("scale", scale, "numbers above 0, or None where there is none")
    integers, logs = _indices("integer", integer, count), _indices("log", log, count)
    rows = np.column_stack([starts, _bounds(bounds, count), np.broadcast_to(scales, count)])
    return {
        names[i]: Parameter(
            start,
            None if math.isnan(low) or low == -math.inf else low,
            None if math.isnan(high) or high == math.inf else high,
            integer=i in integers,
            scale=None if math.isnan(size) else size,
            log=i in logs,
        )
        for i, (start, low, high, size) in enumerate(rows.tolist())
    }


def fit_from(observed: Any, sigma: Any, loss: str, sparsity: Any) -> dict[str, Any]:
    """The `fit` section of an experiment."""
    if hasattr(observed, "columns"):
        observed = {name: observed[name] for name in observed.columns}
    observed = observed if isinstance(observed, Mapping) else {UNNAMED: observed}
    for label, given in (("sigma", sigma), ("sparsity", sparsity)):
        for name in given.keys() - observed.keys() if isinstance(given, Mapping) else ():
            raise ExperimentError(
                f"{label} names '{name}', for which there are no data. "
                f"{suggestion(str(name), observed)}"
            )
    section = {}
    for name, data in observed.items():
        own_sigma, pattern = (
            v.get(name) if isinstance(v, Mapping) else v for v in (sigma, sparsity)
        )
        entry = {"sigma": own_sigma, "loss": loss, "depends_on": _dependencies(pattern)}
        if isinstance(data, str | os.PathLike):
            data = {"file": os.fspath(data)}
        data = (
            np.where(data.mask, np.nan, data.data) if isinstance(data, np.ma.MaskedArray) else data
        )
        section[name] = entry | (dict(data) if isinstance(data, Mapping) else {"values": data})
    return section


def _dependencies(pattern: Any) -> list[list[int]] | None:
    if pattern is None:
        return None
    if hasattr(pattern, "tolil"):
        return [list(map(int, row)) for row in pattern.tolil().rows]
    matrix = _numbers("sparsity", pattern, "a matrix")
    if matrix.ndim != 2:
        raise wrong(
            "sparsity",
            pattern,
            "a matrix with a row for each observed value and a column for each parameter",
        )
    return [np.flatnonzero(row).tolist() for row in matrix]


def _numbers(key: str, value: Any, wanted: str) -> np.ndarray:
    """None becomes NaN."""
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        raise wrong(key, value, wanted) from None


def _require_length(key: str, length: int, count: int) -> None:
    if length != count:
        what = " (low, high) pair" + "s" * (length != 1) if key == "bounds" else ""
        raise ExperimentError(
            f"x0 has {count} values but {key} has {length}{what}. Give one for each parameter."
        )


def _bounds(bounds: Any, count: int) -> np.ndarray:
    wanted = "a list of (low, high) pairs"
    if bounds is None:
        return np.full((count, 2), math.nan)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).astype(float)
        # SciPy's Bounds(0, 1) means every parameter.
        pairs = np.repeat(pairs, count, axis=0) if len(pairs) == 1 else pairs
    elif isinstance(bounds, Iterable):
        listed = [(None, None) if pair is None else pair for pair in bounds]
        pairs = _numbers("bounds", listed, wanted)
        pairs = pairs[None] if pairs.shape == (2,) else pairs
    else:
        raise wrong("bounds", bounds, wanted)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise wrong("bounds", bounds, wanted)
    _require_length("bounds", len(pairs), count)
    return pairs


def _indices(key: str, indices: Any, count: int) -> set[int]:
    listed = list(indices) if isinstance(indices, Iterable) else [indices]
    for index in listed:
        if (
            isinstance(index, bool)
            or not isinstance(index, int | np.integer)
            or not -count <= index < count
        ):
            raise wrong(key, indices, f"a list of indices from 0 to {count - 1}")
    chosen = {int(index) % count for index in listed}
    if len(chosen) < len(listed):
        raise wrong(key, indices, "a list of different indices, not a mask")
    return chosen
