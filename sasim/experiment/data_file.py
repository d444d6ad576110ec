"""Columns of observed data in a CSV file, as spreadsheets, loggers and agencies write them."""

import contextlib
import math
from pathlib import Path
from typing import Any

from sasim.errors import ExperimentError, suggestion
from sasim.experiment.csv_table import GAPS, CsvTable, read_csv, read_number
from sasim.experiment.text import name_of


class DataFile:
    def __init__(
        self, path: Path, numeric: list[str], key_columns: list[str], markers: tuple[str, ...]
    ) -> None:
        """`markers` are further texts that stand for a gap."""
        self._path, self._numeric, self._key_columns = path, numeric, key_columns
        self._gaps = {*GAPS, *(marker.lower() for marker in markers)}
        self._table = table = _table_with(path, [*numeric, *key_columns])
        self._used = [self._index(name) for name in (*numeric, *key_columns)]
        table.drop_units(self._used[0], self._gaps)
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
            cells, lines = dict(self._rows), self.lines
            every = range(min(lines, default=0), max(lines, default=-1) + 1)
            self._rows = [(line, cells.get(line, [""])) for line in every]

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def texts(self, column: str) -> list[str]:
        index = self._index(column)
        return [cells[index] for _, cells in self._rows]

    def other_columns(self) -> dict[str, list[str]]:
        others = {i: name for i, name in enumerate(self._table.header) if i not in self._used}
        return {name: [cells[i] for _, cells in self._rows] for i, name in others.items()}

    def numbers(self, column: str) -> list[float]:
        found, marks = [], self._table.marks(self._index(column), self._used)
        for (line, _), cell in zip(self._rows, self.texts(column), strict=True):
            try:
                is_gap = cell.lower() in self._gaps
                found.append(math.nan if is_gap else read_number(column, cell, marks, "a gap"))
            except ExperimentError as error:
                how = f" If '{cell}' marks a gap, list it under missing." * (not cell[0].isdigit())
                raise ExperimentError(f"{self._path}, line {line}: {error}{how}") from None
        return found

    def keys(self, are_dates: bool) -> list[list[Any]]:
        return [self.texts(name) if are_dates else self._keys(name) for name in self._key_columns]

    def _keys(self, column: str) -> list[Any]:
        """Numbers may have a decimal comma."""
        keys: list[Any] = list(self.texts(column))
        marks = self._table.marks(self._index(column), self._used)
        for row, cell in enumerate(keys):
            if ":" not in cell and "/" not in cell:
                with contextlib.suppress(ExperimentError):
                    keys[row] = read_number("", cell, marks, "")
        return keys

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
