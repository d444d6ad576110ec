"""The logs as Parquet or CSV, with a column for each named parameter and output."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from sasim.analysis.answer_list import answer_list
from sasim.analysis.front_summary import front_as_arrow
from sasim.analysis.view import view_of
from sasim.errors import ExperimentError, RunDirectoryError, suggestion
from sasim.log.directory import replacing
from sasim.log.reader import Source, Sweep, opened
from sasim.log.result import Run

# A spreadsheet runs a cell that begins like this, even after blanks.
_FORMULA = r"^([\s\x00-\x1f]*[=+\-@＝＋－＠]|[\t\r])"


def export(run: Source, folder: str | os.PathLike[str], format: str = "csv") -> list[Path]:
    """Writes the tables, and the answer to a game engine's parameter list. Returns the files."""
    if format not in ("csv", "parquet"):
        raise ExperimentError(f"format is '{format}', but must be csv or parquet.")
    run, written = opened(run), []
    for kind in _kinds(run):
        table = _table(run, kind)
        written.append(Path(folder) / f"{kind}.{format}")
        with _writing(written[-1]) as file:
            if format == "csv":
                pyarrow.csv.write_csv(_inert(_without_arrays(table)), file)
            else:
                pyarrow.parquet.write_table(table, file)
    if isinstance(run, Run) and (answer := answer_list(view_of(run))):
        written.append(Path(folder) / answer[0])
        with _writing(written[-1]) as file:
            file.write(answer[1].encode())
    return written


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[BinaryIO]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise RunDirectoryError(
            f"Cannot write {path}: {error.strerror}. Choose another folder."
        ) from None


def dataframe(run: Source, table: str = "observations") -> Any:
    """A pandas DataFrame with a column for each parameter and output."""
    run = opened(run)
    if table not in (kinds := _kinds(run)):
        raise ExperimentError(f"There is no table '{table}'. {suggestion(table, kinds)}")
    if importlib.util.find_spec("pandas") is None:
        raise ExperimentError("sasim.dataframe needs pandas. Install it: pip install pandas")
    return _table(run, table).to_pandas()


def _kinds(run: Run | Sweep) -> list[str]:
    runs = run.runs if isinstance(run, Sweep) else [run]
    has_a_front = any(view_of(each).has_a_front for each in runs)
    return [
        "observations",
        "iterations",
        *["results"] * isinstance(run, Sweep),
        *["front"] * has_a_front,
    ]


def _table(run: Run | Sweep, kind: str) -> pa.Table:
    if kind != "front":
        return _flat(run, getattr(run, kind))
    if isinstance(run, Run):
        return _flat(run, front_as_arrow(run.result, run.names))
    return _flat(run, run._stacked([front_as_arrow(each.result, each.names) for each in run.runs]))


def _flat(run: Run | Sweep, table: pa.Table) -> pa.Table:
    if isinstance(run, Run):
        return _spread(table, run)
    parts = [_spread(table.filter(pc.field("job") == job), r) for job, r in enumerate(run.runs)]
    return pa.concat_tables(parts, promote_options="permissive")


def _headings(names: list[str], taken: set[str]) -> list[str]:
    """A parameter called `seed` or `value` must replace no other column, not even `x.value`."""
    used, headings = taken | set(names), []
    for name in names:
        heading = name
        while name in taken and heading in used:
            heading = f"x.{heading}"
        used.add(heading)
        headings.append(heading)
    return headings


def _spread(table: pa.Table, run: Run) -> pa.Table:
    columns: dict[str, object] = {}
    names, entries = run.names, list(run.config["parameters"].values())
    vectors = [
        field.name for field in table.schema if pa.types.is_list(field.type) and not field.metadata
    ]
    others = {f"{title}.{name}" for title in vectors if title != "x" for name in names}
    plain = _headings(names, set(table.column_names) | others)
    for title, column in zip(table.column_names, table.columns, strict=True):
        if title not in vectors:
            columns[title] = column
            continue
        values = np.full((len(table), len(names)), np.nan)
        present = np.asarray(pc.is_valid(column).to_numpy(), bool)
        values[present] = pc.list_flatten(column).to_numpy().reshape(-1, len(names))
        headings = plain if title == "x" else [f"{title}.{name}" for name in names]
        columns.update(zip(headings, np.ascontiguousarray(values.T), strict=True))
        for heading, entry, numbers in zip(headings, entries, values.T, strict=True):
            # Iterates have fractions, and gradients are no values.
            if title != "gradient" and "choices" in entry:
                columns[heading] = _labels(entry["choices"]).take(_whole(numbers))
            elif title in ("x", "opponent") and _is_whole(entry) and "average" not in vectors:
                columns[heading] = _whole(numbers)
            elif title != "gradient" and "when" in entry:
                columns[heading] = pa.array(numbers, from_pandas=True)
    return pa.table(columns)


def _is_whole(entry: dict[str, Any]) -> bool:
    return bool(entry.get("integer")) or set(map(type, entry.get("values", ()))) == {int}


def _whole(numbers: np.ndarray) -> pa.Array:
    if not (np.abs(np.nan_to_num(numbers)) < 2**63).all():
        return pa.array(numbers)
    return pa.array(np.rint(np.nan_to_num(numbers)).astype(np.int64), mask=np.isnan(numbers))


def _labels(choices: list[object]) -> pa.Array:
    is_alike = len(set(map(type, choices))) == 1
    return pa.array(choices if is_alike else list(map(str, choices)))


def _without_arrays(table: pa.Table) -> pa.Table:
    """CSV has no lists, so an output's array becomes the columns name[0], name[1] and so on."""
    titles: list[str] = []
    columns: list[object] = []
    for title, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_list(column.type):
            titles, columns = [*titles, title], [*columns, column]
            continue
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        values = np.full((len(table), lengths.max(initial=0)), np.nan)
        values[np.arange(values.shape[1]) < lengths[:, None]] = pc.list_flatten(column).to_numpy()
        titles += [f"{title}[{i}]" for i in range(values.shape[1])]
        columns += list(np.ascontiguousarray(values.T))
    return pa.table(columns, names=titles)


def _inert(table: pa.Table) -> pa.Table:
    def defused(texts: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(texts, _FORMULA, r"'\1")

    def cleaned(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_floating(column.type):
            # A spreadsheet would take -inf for a formula.
            return pc.if_else(pc.is_finite(column), column, None)
        return defused(column) if pa.types.is_string(column.type) else column

    return pa.table(
        list(map(cleaned, table.columns)), names=defused(pa.array(table.column_names)).to_pylist()
    )
