"""The parameters, from the arguments of `sasim.minimize`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sasim.errors import ExperimentError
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
