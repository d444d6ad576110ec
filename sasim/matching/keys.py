"""Key columns in one spelling: 7, '7' and '7.00' are one key, and so are a date's many forms."""

import contextlib
import datetime
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sasim.matching.dates import DATES, DURATIONS, as_text, date_readings, in_format

Columns = tuple[np.ndarray, ...]
# As a date_format: keys that look like dates are compared as they are written.
AS_TEXT = "text"


def readings(given: Iterable[Any], date_format: str | None = None) -> list[Columns]:
    """Two if the order of day and month is open. A date and a time of day become one column."""
    options = [_readings_of(cells, date_format) for cells in given]
    count = max(map(len, options))
    return [_joined([option[i % len(option)] for option in options]) for i in range(count)]


def plain_key(cell: Any) -> float | str:
    try:
        number = float(cell)
    except (TypeError, ValueError):
        return str(cell).strip()
    is_plain = math.isfinite(number) and "_" not in str(cell)
    return float(f"{number:.14g}") if is_plain else str(cell).strip()


def has_an_order(column: np.ndarray) -> bool:
    return column.dtype.kind != "O"


def as_numbers(column: np.ndarray) -> np.ndarray:
    """Of a column that has an order. Times are in microseconds."""
    return column.astype(np.int64).astype(float) if column.dtype.kind in "mM" else column


def listed(column: np.ndarray, is_short: bool = False) -> list[Any]:
    """As YAML can hold it."""
    return as_text(column, is_short) if column.dtype.kind in "mM" else list(column.tolist())


def shown(columns: Columns, rows: Sequence[int] | np.ndarray | None = None, most: int = 5) -> str:
    rows = np.arange(len(columns[0])) if rows is None else np.asarray(rows, int)
    cells = zip(*(listed(column[rows[:most]], True) for column in columns), strict=True)
    words = ["/".join(c if isinstance(c, str) else f"{c:.14g}" for c in key) for key in cells]
    return ", ".join(words) + ", ..." * (len(rows) > most)


def _readings_of(cells: Any, date_format: str | None) -> list[np.ndarray]:
    array = np.ravel(np.asarray(cells, object if isinstance(cells, list | tuple) else None))
    if array.dtype.kind == "O" and all(isinstance(c, datetime.timedelta) for c in array):
        array = array.astype(DURATIONS)
    if array.dtype.kind in "mM":
        return [array.astype(DATES if array.dtype.kind == "M" else DURATIONS)]
    has_format = date_format not in (None, AS_TEXT)
    if array.dtype.kind in "biuf" and not has_format and np.isfinite(array).all():
        return [array.astype(float)]
    texts = [str(cell).strip() for cell in array.tolist()]
    if date_format and has_format:
        dates = in_format([text.removesuffix(".0") for text in texts], date_format)
        if dates is not None:
            return [dates]
    with contextlib.suppress(ValueError, TypeError):
        numbers = array.astype(float)
        if np.isfinite(numbers).all() and "_" not in "".join(texts):
            return [numbers]
    found = [] if date_format == AS_TEXT else date_readings(texts)
    return found or [np.array([plain_key(cell) for cell in array.tolist()], object)]


def _joined(columns: list[np.ndarray]) -> Columns:
    joined: list[np.ndarray] = []
    for column in columns:
        if joined and (joined[-1].dtype.kind, column.dtype.kind) == ("M", "m"):
            joined[-1] = joined[-1] + column
        else:
            joined.append(column)
    return tuple(joined)
