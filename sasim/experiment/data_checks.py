"""Signs that observed data are not what they are read as."""

import re
from typing import Any

import numpy as np

from sasim.matching.keys import Columns, has_an_order, readings, shown
from sasim.matching.labels import is_default
from sasim.observed import Array, Keys, is_all_nines

# A value is far out if so many ranges of the others lie between it and them. One that is made of
# nines, as loggers mark their gaps, needs only one.
FAR, FEWEST_OTHERS, SHOWN = 20, 5, 5
_ZONE = re.compile(r":\d\d(\.\d+)? ?[+-](?!00:?00)\d\d(:?\d\d)?$")
_TIME = re.compile(r"(t|time|date|day|year|month|week|hour|minute|second)(s|time|stamp)?([\W_].*)?")


def far_values_note(values: Array, columns: Columns, lines: list[int]) -> str:
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) <= FEWEST_OTHERS:
        return ""
    for value, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        rows, is_marker = np.flatnonzero(values == value), is_all_nines(value)
        # A second marker at the other end must not hide this one.
        others = others[1:-1] if is_marker else others
        if np.abs(others - value).min() > (1 if is_marker else FAR) * np.ptp(others):
            return (
                f"the value {value:.10g} lies far outside the others, at "
                f"{_where(rows, columns, lines)}. "
                f"It is fitted like any other. If it marks a gap, add missing: [{value:.10g}]. If "
                "it is real, missing: [] turns this note off."
            )
    return ""


def order_note(file: str, columns: dict[str, list[str]]) -> str:
    """Without a key, rows are matched by their order."""
    for name, cells in columns.items():
        options = [column for (column,) in readings([cells])] if cells else []
        is_a_time = any(
            column.dtype.kind in "mM" or (has_an_order(column) and _TIME.fullmatch(name.lower()))
            for column in options
        )
        if is_a_time and any((column[1:] >= column[:-1]).all() for column in options):
            return ""
        if is_a_time:
            return (
                f"the rows of {file} are not in the order of its column '{name}' "
                f"({', '.join(cells[:3])}, ...), but without a key they are matched to the "
                f"simulator's values by their order. To match them by that column, add key: {name}."
            )
    return ""


def clock_note(
    dates: list[Any], key: dict[str, tuple[str, ...]], columns: dict[str, list[str]]
) -> str:
    """Rows that differ only in a time of day which is not a part of the key."""
    if len(key) != 1 or len(set(dates)) == len(dates) or _kind_of(dates[:1]) != "M":
        return ""
    ((own, names),) = key.items()
    for name in (name for name, cells in columns.items() if _kind_of(cells[:1]) == "m"):
        return (
            f"its dates repeat, and all the rows of a day are matched to its midnight, because the "
            f"column '{name}' is not in the key. To add it, write key: {{{own}: {names[0]}, "
            f"{name}: {names[-1]}}}."
        )
    return ""


def zone_note(cells: list[Any]) -> str:
    firsts = [str(next(iter(column), "")).strip() for column in cells]
    zoned = [text for text in firsts if _ZONE.search(text)]
    if not zoned:
        return ""
    return (
        f"its times have a zone, as in {zoned[0]}, and are converted to UTC. The window and the "
        "simulator's times count as UTC too, unless they have a zone of their own."
    )


def row_numbers_note(keys: Keys | None) -> str:
    """Sorting or shuffling a table leaves its row numbers behind as labels."""
    if not (keys and keys.are_labels and keys.names == ("index",)) or is_default(keys.columns):
        return ""
    (column,) = keys.columns
    if column.dtype.kind != "f" or not np.array_equal(np.sort(column), np.arange(len(column))):
        return ""
    return (
        f"its index is {shown(keys.columns)}. If the simulator returns a pandas object too, values "
        "are matched by these row numbers. To match them by order, call reset_index(drop=True)."
    )


def time_as_data_note(output: str, values: Array) -> str:
    steps = np.diff(np.sort(values))
    is_even = len(steps) >= FEWEST_OTHERS and steps[0] > 0 and np.allclose(steps, steps[0])
    if not (is_even and _TIME.fullmatch(output.lower())):
        return ""
    return (
        f"this is fitted as an output, but looks like the times of the others. To match the rows "
        f"by it, make it the index, with set_index('{output}'), or name it as their key."
    )


def _kind_of(cells: list[Any]) -> str:
    return str(readings([cells])[0][0].dtype.kind)


def _where(rows: np.ndarray, columns: Columns, lines: list[int]) -> str:
    numbers = [str(lines[row] if lines else row + 1) for row in rows[:SHOWN]]
    word = ("line" if lines else "row") + "s" * (len(rows) > 1)
    more = f" and {len(rows) - SHOWN:,} more" * (len(rows) > SHOWN)
    keys = f" (with the keys {shown(columns, rows)})" if columns else ""
    return f"{word} {', '.join(numbers)}{more}{keys}"
