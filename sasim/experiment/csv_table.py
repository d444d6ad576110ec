"""A CSV table as spreadsheets and people save it: any usual delimiter, decimal mark and title."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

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
_HEADER_WITHIN = 20

Row = tuple[int, list[str]]


@dataclass
class CsvTable:
    delimiter: str
    header_line: int
    header: list[str]
    # Each with its line in the file.
    rows: list[Row]

    def cells(self, row: list[str]) -> list[str]:
        """One for each column of the header."""
        named = max(i for i, column in enumerate(self.header) if column)
        if any(row[named + 1 :]):
            raise ExperimentError(
                "this row has more cells than the header. If that is from decimal commas, separate "
                "the columns with semicolons."
            )
        return (row + [""] * len(self.header))[: len(self.header)]

    def decimal_mark(self, columns: Collection[int]) -> str | None:
        """From the numbers that can be read in only one way. None if they do not tell."""
        cells = (_cleaned(row[i]) for _, row in self.rows for i in columns if i < len(row))
        telling = [
            cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell)
        ]
        counts = {mark: sum(mark in cell for cell in telling) for mark in ".,"}
        if any(counts.values()):
            return max(counts, key=counts.__getitem__)
        return "." if self.delimiter == "," else None

    def is_totals(self, line: int, label: str) -> bool:
        return label.lower() in _TOTALS and line == self.rows[-1][0] and len(self.rows) > 2


def read_csv(path: Path, is_header: Callable[[list[str]], bool], example: str) -> CsvTable:
    text = read_text(path)
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    for delimiter in ",;\t|":
        for line, header in _rows(top, delimiter, path):
            if is_header(header):
                again = [cell.lower() for cell in header]
                rows = [
                    row
                    for row in _rows(text, delimiter, path)
                    if row[0] > line and [cell.lower() for cell in row[1]] != again
                ]
                return CsvTable(delimiter, line, header, rows)
    raise ExperimentError(
        f"{path}: none of the first {_HEADER_WITHIN} lines is a header. Begin with: {example}"
    )


def read_number(column: str, cell: str, decimal: str | None, if_empty: str) -> float:
    text = _cleaned(cell)
    if not _NUMBER.fullmatch(text):
        raise ExperimentError(
            f"{column} is '{cell}', which is not a plain number. Write it with no unit and no "
            f"thousands separator{if_empty and f', or leave the cell empty for {if_empty}'}."
            + plain_spelling(cell)
        )
    mark = next((mark for mark in ".," if mark in text), decimal)
    if mark != decimal and _GROUPED.fullmatch(text):
        raise ExperimentError(
            f"{column} is '{cell}', which could be a fraction or have a thousands separator. "
            f"Write {text.replace(mark or '', '')} or {text}0."
        )
    return float(text.replace(",", "."))


def _cleaned(cell: str) -> str:
    return cell.lower().lstrip("'").replace("−", "-").replace("∞", "inf")


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [name_of(cell) for cell in raw]
            if any(cells) and not _COMMENT.match(cells[0]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ExperimentError(
            f"{path}, line {reader.line_num}: {error}. Check its quotes."
        ) from None
