"""Columns of observed data in a CSV file, in any spelling that a parameter table may have."""

import contextlib
import math
from pathlib import Path

from sasim.errors import ExperimentError, suggestion
from sasim.experiment.csv_table import GAPS, CsvTable, read_csv, read_number
from sasim.experiment.text import name_of


class DataFile:
    def __init__(self, path: Path, numeric: list[str], key_columns: list[str]) -> None:
        self._path, self._key_columns = path, key_columns
        self._table = table = _table_with(path, [*numeric, *key_columns])
        self._decimal = table.decimal_mark([self._index(name) for name in (*numeric, *key_columns)])
        self._rows = []
        for line, row in table.rows:
            try:
                self._rows.append((line, table.cells(row)))
                if table.is_totals(line, row[0]):
                    raise ExperimentError(f"'{row[0]}' looks like a row of totals. Remove it.")
            except ExperimentError as error:
                raise ExperimentError(f"{path}, line {line}: {error}") from None
        if not key_columns and len(table.header) == 1:
            # In a file of one column, an empty line is a gap.
            cells, lines = dict(self._rows), [line for line, _ in self._rows]
            every = range(min(lines, default=0), max(lines, default=-1) + 1)
            self._rows = [(line, cells.get(line, [""])) for line in every]

    def texts(self, column: str) -> list[str]:
        index = self._index(column)
        return [cells[index] for _, cells in self._rows]

    def numbers(self, column: str) -> list[float]:
        found = []
        for (line, _), cell in zip(self._rows, self.texts(column), strict=True):
            try:
                is_gap = cell.lower() in GAPS
                found.append(
                    math.nan if is_gap else read_number(column, cell, self._decimal, "a gap")
                )
            except ExperimentError as error:
                raise ExperimentError(f"{self._path}, line {line}: {error}") from None
        return found

    def keys(self) -> list[tuple[float | str, ...]]:
        columns = [[self._key(cell) for cell in self.texts(name)] for name in self._key_columns]
        return list(zip(*columns, strict=True))

    def _key(self, cell: str) -> float | str:
        with contextlib.suppress(ExperimentError):
            return read_number("", cell, self._decimal, "")
        return cell

    def _index(self, column: str) -> int:
        header, place = self._table.header, f"{self._path}, line {self._table.header_line}"
        found = [i for i, name in enumerate(header) if name == column]
        found = found or [
            i for i, name in enumerate(header) if name.lower() == name_of(column).lower()
        ]
        if len(found) > 1:
            raise ExperimentError(f"{place}: there are two columns '{column}'. Remove one.")
        if not found:
            raise ExperimentError(
                f"{place}: there is no column '{column}'. "
                f"{suggestion(column, filter(None, header))}"
            )
        return found[0]


def _table_with(path: Path, columns: list[str]) -> CsvTable:
    """The header is the first row with all these names; failing that, the likeliest row."""
    wanted = {name_of(name).lower() for name in columns}
    for is_header in (
        lambda cells: wanted <= set(map(str.lower, cells)),
        lambda cells: len(cells) > 1 and bool(wanted & set(map(str.lower, cells))),
        lambda cells: sum(map(bool, cells)) > 1,
    ):
        with contextlib.suppress(ExperimentError):
            return read_csv(path, is_header, "")
    return read_csv(path, lambda _: True, ",".join(columns))
