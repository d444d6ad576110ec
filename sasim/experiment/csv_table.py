"""A CSV table as spreadsheets and people save it: any usual delimiter, decimal mark and title."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sasim.errors import ExperimentError
from sasim.experiment.text import name_of, read_text
from sasim.schema import plain_spelling

# Columns for people, which are passed over.
REMARKS = (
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
# Cells that stand for a missing number.
GAPS = ("", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "–")
_TOTALS = ("total", "totals", "sum", "summe", "gesamt")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r"#(?!([A-ZÄÖÜ/0]+[!?]|N/A|NV)$)")
_NUMBER = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
# 1,250 and 1.250 are each either a fraction or a thousand and more.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Thousands that are parted in a way that leaves no doubt, as in 1,250.5 and 1 250,5.
_THOUSANDS = re.compile(
    r"[+-]?[1-9][0-9]{0,2}"
    r"(?:([ '’\u202f\u2009])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?"
    r"|([.,])[0-9]{3}(?:(?:\2[0-9]{3})+|(?:\2[0-9]{3})*(?!\2)[.,][0-9]+))"
)
# What begins like a number or a date. The U.S. Geological Survey writes 14n for a column's type.
_DATUM = re.compile(r"(?![0-9]+[sdn]$|1/[a-z])[+-]?[.,]?[0-9]")
# Rows that are not comments.
_HEADER_WITHIN, _MOST_UNIT_ROWS = 100, 3

Row = tuple[int, list[str]]


class Marks(NamedTuple):
    """How the numbers of a column are written."""

    # None if nothing tells.
    decimal: str | None
    has_thousands: bool = False


@dataclass
class CsvTable:
    delimiter: str
    header_line: int
    header: list[str]
    # Each with its line in the file.
    rows: list[Row]

    def cells(self, row: list[str]) -> list[str]:
        """One for each column of the header."""
        if len(row) == len(self.header) and self.header[-1]:
            return row
        named = max(i for i, column in enumerate(self.header) if column)
        if any(row[named + 1 :]):
            raise ExperimentError(
                "this row has more cells than the header. If that is from decimal commas, separate "
                "the columns with semicolons."
            )
        return (row + [""] * len(self.header))[: len(self.header)]

    def marks(self, column: int, numeric: Collection[int]) -> Marks:
        """By the column's own numbers, or else by those of all `numeric` columns."""
        for chosen in ([column], numeric):
            cells = {row[i] for _, row in self.rows for i in chosen if i < len(row)}
            if (found := _marks_of({_cleaned(cell) for cell in cells})).decimal:
                return found
        return Marks("." if self.delimiter == "," else None)

    def drop_units(self, numeric: int, gaps: Collection[str] = GAPS) -> None:
        """Rows under the header that hold no number or date, where the rows below do."""
        rows = self.rows[: _MOST_UNIT_ROWS + 1]
        is_datum = [[bool(_DATUM.match(_cleaned(cell))) for cell in row] for _, row in rows]
        first = next((i for i, row in enumerate(is_datum) if any(row)), 0)
        # A row that has a name where the others have theirs is a row of data.
        labels = [i for i, found in enumerate(is_datum[first] if rows else []) if not found]
        for _, row in rows[:first]:
            is_named = any(re.match(r"[^\W\d]", cell) for cell in row[:1]) and 0 in labels
            is_gap = all(cell.lower() in gaps for cell in row[numeric : numeric + 1])
            if (is_named and row[0].lower() not in REMARKS) or (is_gap and len(row) == 1):
                return
        del self.rows[:first]

    def is_totals(self, line: int, label: str) -> bool:
        return label.lower() in _TOTALS and line == self.rows[-1][0] and len(self.rows) > 2


class NoHeader(ExperimentError):
    pass


def read_rows(path: Path, delimiter: str) -> Iterator[Row]:
    return _rows(read_text(path), delimiter, path)


def first_rows(path: Path, delimiter: str) -> Iterator[Row]:
    return itertools.islice(read_rows(path, delimiter), _HEADER_WITHIN)


def read_csv(path: Path, is_header: Callable[[list[str]], bool], example: str) -> CsvTable:
    text = read_text(path)
    for delimiter in ",;\t|":
        for line, header in itertools.islice(_rows(text, delimiter, path), _HEADER_WITHIN):
            if is_header(header):
                rest = itertools.islice(_rows(text, delimiter, path), _HEADER_WITHIN * 10)
                if len(header) == 1 and any(n > line and any(row[1:]) for n, row in rest):
                    # In a single column, a comma can only be a part of a number.
                    delimiter = ";"
                again = [cell.lower() for cell in header]
                rows = [
                    row
                    for row in _rows(text, delimiter, path)
                    if row[0] > line and list(map(str.lower, row[1])) != again
                ]
                return CsvTable(delimiter, line, header, rows)
    raise NoHeader(
        f"{path}: none of the first {_HEADER_WITHIN} rows is a header. Begin with: {example}"
    )


def read_number(column: str, cell: str, marks: Marks, if_empty: str) -> float:
    text = _cleaned(cell)
    if not _NUMBER.fullmatch(text):
        if parted := _THOUSANDS.fullmatch(text):
            return float(text.replace(parted[1] or parted[2], "").replace(",", "."))
        raise ExperimentError(
            f"{column} is '{cell}', which is not a plain number. Write it with no "
            f"unit{if_empty and f', or leave the cell empty for {if_empty}'}."
            + plain_spelling(cell)
        )
    mark = "." if "." in text else "," if "," in text else None
    if mark and mark != marks.decimal and _GROUPED.fullmatch(text):
        if marks.has_thousands:
            return float(text.replace(mark, ""))
        raise ExperimentError(
            f"{column} is '{cell}', which could be a fraction or have a thousands separator. "
            f"Write {text.replace(mark, '')} or {text}0."
        )
    return float(text.replace(",", "."))


def _marks_of(cells: Collection[str]) -> Marks:
    """From the numbers that can be read in only one way."""
    counts, has_thousands = {".": 0, ",": 0}, False
    for cell in cells:
        if _NUMBER.fullmatch(cell):
            shown = "" if _GROUPED.fullmatch(cell) else cell
        elif parted := _THOUSANDS.fullmatch(cell):
            has_thousands = has_thousands or bool(parted[2])
            shown = {".": ",", ",": "."}.get(parted[2], cell)
        else:
            continue
        counts["."] += "." in shown
        counts[","] += "," in shown
    decimal = max(counts, key=counts.__getitem__) if any(counts.values()) else None
    return Marks(decimal, has_thousands)


def _cleaned(cell: str) -> str:
    return cell.lower().lstrip("'").replace("−", "-").replace("∞", "inf")


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() if cell.isascii() else name_of(cell) for cell in raw]
            if any(cells) and not _COMMENT.match(cells[0]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ExperimentError(
            f"{path}, line {reader.line_num}: {error}. Check its quotes."
        ) from None
