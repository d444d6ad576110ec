"""The simulated row that has each observed key, or the rows on either side of it."""

import numpy as np

from sasim.matching.keys import Columns, as_numbers, has_an_order, listed, plain_key
from sasim.observed import Array

NOWHERE = -1
# Numbers match to this relative precision, or to that of float32 if one of them is a float32 and
# they differ by less than this share of the keys' spacing.
DOUBLE, SINGLE, SPACING_SHARE = 1e-13, 4e-7, 1e-3
# A key this share of the simulated span beyond its end counts as at the end.
SPAN_SLACK = 1e-7


def codes(data: Columns, own: Columns) -> tuple[np.ndarray, np.ndarray]:
    """A number for each key, which is the same where the data's and the simulator's are."""
    count, both = len(data[0]), np.zeros(len(data[0]) + len(own[0]), np.int64)
    for first, second in zip(data, own, strict=True):
        numbered = _numbered(first, second)
        both = np.unique(both * (numbered.max() + 1) + numbered, return_inverse=True)[1]
    return both[:count], both[count:]


def same_rows(data: Columns, own: Columns) -> tuple[np.ndarray, np.ndarray]:
    """For each observed key, a simulated row or NOWHERE, and how many rows have that key."""
    wanted, given = codes(data, own)
    rows = np.full(len(wanted) + len(given), NOWHERE)
    rows[given] = np.arange(len(given))
    return rows[wanted], np.bincount(given, minlength=len(rows))[wanted]


def interpolated(data: Columns, own: Columns, values: Array) -> Array:
    """Along the last column, among the rows that agree in the others. NaN beyond their span."""
    at, along = as_numbers(data[-1]), as_numbers(own[-1])
    groups = codes(data[:-1], own[:-1]) if len(data) > 1 else (0 * at, 0 * along)
    wanted, given = _by_group(groups[0], at), _by_group(groups[1], along)
    found = np.full(len(at), np.nan, values.dtype)
    for group in wanted.keys() & given.keys():
        rows, known = wanted[group], given[group]
        first, last = along[known[[0, -1]]]
        slack = SPAN_SLACK * (last - first)
        rows = rows[(at[rows] >= first - slack) & (at[rows] <= last + slack)]
        between = np.interp(at[rows], along[known], values[known])
        # NaN stands for what is beyond the span, so the simulator's own must look different.
        found[rows] = np.where(np.isnan(between), np.inf, between)
    return found


def _by_group(groups: np.ndarray, places: Array) -> dict[int, np.ndarray]:
    order = np.lexsort([places, groups])
    names, starts = np.unique(groups[order], return_index=True)
    return dict(zip(names.tolist(), np.split(order, starts[1:]), strict=False))


def _numbered(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if first.dtype != second.dtype or not has_an_order(first):
        numbers: dict[float | str, int] = {}
        cells = map(plain_key, [*listed(first), *listed(second)])
        return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells])
    distinct, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    if first.dtype.kind != "f":
        return places
    spacing = min(np.diff(np.unique(each)).min(initial=np.inf) for each in (first, second))
    with np.errstate(over="ignore"):
        is_single = (distinct == distinct.astype(np.float32)) & (distinct % 1 != 0)
    gaps, sizes = np.diff(distinct), np.abs(distinct[1:])
    is_rounded = (is_single[1:] | is_single[:-1]) & (gaps < SPACING_SHARE * spacing)
    is_new = gaps > np.where(is_rounded, SINGLE, DOUBLE) * sizes
    return np.asarray(np.cumsum(np.append(0, is_new))[places])
