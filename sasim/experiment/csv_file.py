"""Parameters from a CSV file, as spreadsheets and people save it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sasim.errors import ExperimentError, suggestion
from sasim.experiment.text import name_of, read_text
from sasim.space import MAX_PARAMETERS, Parameter

_NUMBERS, _FLAGS = ("start", "min", "max", "scale"), ("integer", "fixed", "log")
_COLUMNS = ("name", *_NUMBERS, *_FLAGS)
_SYNONYMS = {
    "parameter": "name",
    "minimum": "min",
    "lower": "min",
    "maximum": "max",
    "upper": "max",
}
_REMARKS = (
    "",
    "comment",
    "comments",
    "description",
    "note",
    "notes",
    "remark",
    "remarks",
    "unit",
    "units",
)
_TOTALS = ("total", "totals", "sum", "summe", "gesamt")
_YES = ("true", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si")
_NO = ("false", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso")
_NUMBER = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
# 1,250 and 1.250 are each either a fraction or a thousand and more.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_HEADER_WITHIN = 20

Row = tuple[int, list[str]]


def read_parameters(path: Path) -> dict[str, dict[str, Any]]:
    text = read_text(path)
    delimiter, header_line, columns = _find_header(text, path)
    rows = [row for row in _rows(text, delimiter, path) if row[0] > header_line]
    rows = [row for row in rows if [_column(cell) for cell in row[1]] != columns]
    if not 1 <= len(rows) <= MAX_PARAMETERS:
        raise ExperimentError(
            f"{path} lists {len(rows):,} parameters. Give from 1 to {MAX_PARAMETERS:,}, one a row."
        )
    decimal = _decimal_mark(rows, columns, delimiter)
    parameters: dict[str, dict[str, Any]] = {}
    for line, cells in rows:
        try:
            name, entry = _parameter(cells, columns, decimal)
            if name in parameters:
                raise ExperimentError(f"'{name}' is listed twice. Remove or rename one.")
            if name.lower() in _TOTALS and line == rows[-1][0] and len(rows) > 2:
                raise ExperimentError(f"'{name}' looks like a row of totals. Remove or rename it.")
            Parameter(**entry).check(name)
        except ExperimentError as error:
            raise ExperimentError(f"{path}, line {line}: {error}") from None
        parameters[name] = entry
    return parameters


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [name_of(cell) for cell in raw]
            if any(cells) and not cells[0].startswith("#"):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ExperimentError(
            f"{path}, line {reader.line_num}: {error}. Check its quotes."
        ) from None


def _column(cell: str) -> str:
    return _SYNONYMS.get(cell.lower(), cell.lower())


def _find_header(text: str, path: Path) -> tuple[str, int, list[str]]:
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    for delimiter in ",;\t|":
        for line, cells in _rows(top, delimiter, path):
            columns = [_column(cell) for cell in cells]
            if len(set(columns) & set(_COLUMNS)) >= 2:
                _check_header(columns, f"{path}, line {line}")
                return delimiter, line, columns
    raise ExperimentError(
        f"{path}: none of the first {_HEADER_WITHIN} lines is a header. Begin with: "
        "name,start,min,max"
    )


def _check_header(columns: list[str], place: str) -> None:
    for column in columns:
        if column not in _COLUMNS and column not in _REMARKS:
            hint = suggestion(column, (*_COLUMNS, "comment"))
            raise ExperimentError(f"{place}: unknown column '{column}'. {hint}")
        if column in _COLUMNS and columns.count(column) > 1:
            raise ExperimentError(f"{place}: there are two columns '{column}'. Remove one.")
    for column in ("name", "start"):
        if column not in columns:
            raise ExperimentError(f"{place}: the header has no column '{column}'. Add it.")


def _cleaned(cell: str) -> str:
    return cell.lower().lstrip("'").replace("−", "-").replace("∞", "inf")


def _decimal_mark(rows: list[Row], columns: list[str], delimiter: str) -> str | None:
    """From the numbers that can be read in only one way. None if they do not tell."""
    cells = (
        _cleaned(cell)
        for _, row in rows
        for column, cell in zip(columns, row, strict=False)
        if column in _NUMBERS
    )
    telling = [cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell)]
    counts = {mark: sum(mark in cell for cell in telling) for mark in ".,"}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    return "." if delimiter == "," else None


def _parameter(
    cells: list[str], columns: list[str], decimal: str | None
) -> tuple[str, dict[str, Any]]:
    named = max(i for i, column in enumerate(columns) if column)
    if any(cells[named + 1 :]):
        raise ExperimentError(
            "this row has more cells than the header. If that is from decimal commas, separate "
            "the columns with semicolons."
        )
    given = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
    for column in ("name", "start"):
        if column not in given:
            raise ExperimentError(f"this row has no {column}. Fill it in, or remove the row.")
    entry: dict[str, Any] = {c: _number(c, given[c], decimal) for c in _NUMBERS if c in given}
    if abs(entry["start"]) == float("inf") or not 0 < entry.get("scale", 1) < float("inf"):
        raise ExperimentError("start must be finite, and scale above 0.")
    for column in _FLAGS:
        word = given.get(column, "no").lower()
        if word not in _YES + _NO:
            raise ExperimentError(
                f"{column} is '{given[column]}', but must be true, false or empty."
            )
        entry[column] = word in _YES
    return given["name"], entry


def _number(column: str, cell: str, decimal: str | None) -> float:
    text = _cleaned(cell)
    if not _NUMBER.fullmatch(text):
        raise ExperimentError(
            f"{column} is '{cell}', which is not a plain number. Write it with no unit and no "
            "thousands separator, or leave the cell empty for no bound."
        )
    mark = next((mark for mark in ".," if mark in text), decimal)
    if mark != decimal and _GROUPED.fullmatch(text):
        raise ExperimentError(
            f"{column} is '{cell}', which could be a fraction or have a thousands separator. "
            f"Write {text.replace(mark or '', '')} or {text}0."
        )
    return float(text.replace(",", "."))
