"""Signs that observed data are not what they are read as."""

import re

import numpy as np

from sasim.matching.keys import Columns, has_an_order, readings, shown
from sasim.observed import Array, is_all_nines

# A value is far out if so many ranges of the others lie between it and them. One that is made of
# nines, as loggers mark their gaps, needs only one.
FAR, FEWEST_OTHERS, SHOWN = 20, 5, 5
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


def _where(rows: np.ndarray, columns: Columns, lines: list[int]) -> str:
    numbers = [str(lines[row] if lines else row + 1) for row in rows[:SHOWN]]
    word = ("line" if lines else "row") + "s" * (len(rows) > 1)
    more = f" and {len(rows) - SHOWN:,} more" * (len(rows) > SHOWN)
    keys = f" (with the keys {shown(columns, rows)})" if columns else ""
    return f"{word} {', '.join(numbers)}{more}{keys}"
