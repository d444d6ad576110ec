"""The keys of observed data, and the window on them."""

import datetime
from typing import Any

import numpy as np

from sasim.errors import ExperimentError
from sasim.matching.arranging import open_order
from sasim.matching.dates import date_readings, in_format
from sasim.matching.keys import AS_TEXT, Columns, has_an_order, plain_key, readings, shown
from sasim.schema import wrong

# So many keys are looked at one by one, for the one to name in a message.
SEARCHED = 20_000


def key_columns(cells: list[Any], date_format: str | None, needs_order: str) -> Columns:
    """`needs_order` names the setting for which the last column must be numbers or dates."""
    options = readings(cells, date_format)
    columns = options[0]
    if date_format not in (None, AS_TEXT):
        if len(options) > 1 or not any(column.dtype.kind == "M" for column in columns):
            raise ExperimentError(_not_in_format(cells, str(date_format)))
    elif len(options) > 1:
        if needs_order:
            raise ExperimentError(open_order("its", options, "date_format"))
        # If the simulator writes the very same texts, their order does not matter.
        return readings(cells, AS_TEXT)[0]
    if needs_order and not has_an_order(columns[-1]):
        texts = [key for key in columns[-1][:SEARCHED] if isinstance(key, str)]
        odd = next((text for text in texts if not date_readings([text])), texts[0])
        raise ExperimentError(
            f"{needs_order} needs keys that are all numbers or all dates, and one is '{odd}'. "
            "Mend it, or if it is a date, give its form, as in date_format: '%d/%m/%y %H:%M'."
        )
    return columns


def within_window(
    window: Any, columns: Columns, is_present: np.ndarray, date_format: str | None
) -> np.ndarray:
    """Both ends count, and a last day counts whole."""
    if not isinstance(window, list | tuple) or len(window) != 2:
        raise wrong("window", window, "the first and the last key to use, as in [0, 24]")
    column, (first, last) = columns[-1], window
    is_within = np.ones(len(column), bool)
    if first is not None:
        is_within &= column >= _end(first, column, date_format)
    if last is not None:
        end = _end(last, column, date_format)
        is_a_day = column.dtype.kind == "M" and _has_no_time(last, end)
        is_within &= column < end + np.timedelta64(1, "D") if is_a_day else column <= end
    if not (is_within & is_present).any():
        ends = (np.sort(column[is_present])[[0, -1]],)
        raise ExperimentError(
            f"the window from {first} to {last} holds no data. They go from {shown(ends, [0])} to "
            f"{shown(ends, [1])}. Change the window, or check date_format."
        )
    return is_within


def _end(given: Any, column: np.ndarray, date_format: str | None) -> Any:
    options = readings([[given]], date_format)
    if len(options) > 1 or options[0][0].dtype != column.dtype:
        example = shown((column,), [0])
        raise wrong("an end of the window", given, f"written like the key {example}, or be null")
    return options[0][0][0]


def _has_no_time(given: Any, end: np.datetime64) -> bool:
    is_midnight = bool(end == end.astype("datetime64[D]"))
    return is_midnight and not isinstance(given, datetime.datetime) and ":" not in str(given)


def _not_in_format(cells: list[Any], date_format: str) -> str:
    columns = [[str(cell).strip() for cell in list(column)[:SEARCHED]] for column in cells]
    dated = [
        c for c in columns if date_readings(c[:1]) or in_format(c[:1], date_format) is not None
    ]
    texts = (dated or [c for c in columns if isinstance(plain_key(c[0]), str)] or columns)[0]
    odd = next((text for text in texts if in_format([text], date_format) is None), texts[0])
    return (
        f"the key '{odd}' does not have the date_format '{date_format}'. Write %d for the day, %m "
        "for the month, %Y for the year, and %H:%M:%S for the time."
    )
