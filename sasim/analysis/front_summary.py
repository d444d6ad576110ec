"""A front as tables and sentences, for the terminal and the report alike."""

import math

import numpy as np
import pyarrow as pa

from sasim.analysis.view import View, once_per_view
from sasim.analysis.wording import Table, printable, shown_value, with_interval
from sasim.log.result import FrontPoint, Result
from sasim.space import Array, Mask

TERMINAL_POINTS, TERMINAL_PARAMETERS = 12, 6
# An interval narrower than this share of the front's extent is left out of its table.
SHOWN_WIDTH = 1e-3
NOT_ENDED = "The front is worked out when the run stops."


def balanced_row(result: Result) -> int | None:
    rows = (i for i, p in enumerate(result.front) if np.array_equal(p.x, result.x, equal_nan=True))
    return next(rows, None)


def front_table(result: Result, view: View, is_whole: bool) -> Table:
    """Unless it `is_whole`, it has some points from end to end, and the first few parameters."""
    balanced, count = balanced_row(result), len(result.front)
    rows = np.linspace(0, count - 1, count if is_whole else min(count, TERMINAL_POINTS)).round()
    objectives = [each.name for each in view.objectives]
    names = np.array(view.names)[view.space.free].tolist()[
        : None if is_whole else TERMINAL_PARAMETERS
    ]
    extents = {name: float(np.ptp([p.outputs[name] for p in result.front])) for name in objectives}
    table = [["point", *map(printable, [*objectives, *names])]]
    for row in sorted({*rows.astype(int).tolist(), balanced} - {None}):  # type: ignore[type-var]
        point = result.front[row or 0]
        table.append([
            f"{row}{' (balanced)' * (row == balanced)}",
            *(_with_margin(point, name, extents[name]) for name in objectives),
            *(shown_value(point.parameters.get(name, ""), 5) for name in names),
        ])  # fmt: skip
    return table


def _with_margin(point: FrontPoint, name: str, extent: float) -> str:
    low, high = point.intervals[name]
    if not SHOWN_WIDTH * extent < high - low < math.inf:
        return f"{point.outputs[name]:.6g}"
    return " ".join(with_interval(point.outputs[name], (low, high)))


def front_lines(result: Result, view: View) -> list[str]:
    if not result.front:
        return ["No point of the front is known." if view.result else NOT_ENDED]
    goals = ", ".join(
        f"{'less' if each.sign > 0 else 'more'} {printable(each.name)}" for each in view.objectives
    )
    count = len(result.front)
    source = (
        "Each is a call that was made, and the simulator showed no noise."
        if result.fun_source == "exact"
        else "Their means and 95% intervals come from a model of all the calls."
    )
    lines = [f"The front ({goals}) has {count:,} point{'s' * (count != 1)}. {source}"]
    if view.can_be_called:
        lines.append(
            f"To call one: sasim eval {view.place} front {balanced_row(result) or 0} --repeat 30"
        )
    return lines


@once_per_view
def objectives_of_calls(view: View) -> tuple[np.ndarray, Array, Mask]:
    """Of the calls that worked: their rows, their objectives, and whether they broke a limit."""
    rows, limits = np.flatnonzero(view.ok), view.problem.noisy
    found, breaks = view.evaluated(rows), np.zeros(len(rows), bool)
    for limit, quantities in zip(limits, found.T[1:], strict=False):
        breaks |= ~limit.holds(limit.samples(quantities))
    objectives = np.delete(found, slice(1, 1 + len(limits)), axis=1)
    return rows, objectives * [each.sign for each in view.problem.objectives], breaks


def front_as_arrow(result: Result | None, names: list[str]) -> pa.Table:
    front, balanced = result.front if result else [], result and balanced_row(result)
    columns: dict[str, pa.Array] = {
        "point": pa.array(range(len(front)), pa.int64()),
        "balanced": pa.array([row == balanced for row in range(len(front))], pa.bool_()),
        "x": pa.array([point.x.ravel() for point in front], pa.list_(pa.float64())),
    }
    for name in front[0].outputs if front else ():
        heading = f"output.{name}" if name in columns or name in names else name
        figures = np.array([(point.outputs[name], *point.intervals[name]) for point in front])
        for suffix, column in zip(("", "_low", "_high"), figures.T, strict=True):
            columns[heading + suffix] = pa.array(column)
    return pa.table(columns)
