"""Parameters from a CSV file."""

import difflib
import math
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sasim.errors import ExperimentError, SasimWarning, suggestion
from sasim.experiment.csv_table import REMARKS, CsvTable, Marks, NoHeader, read_csv, read_number
from sasim.experiment.engine_lists import FISHTEST, OPENBENCH, lines_without_a_header, of_a_line
from sasim.experiment.yaml_file import scalar
from sasim.parameter import SYNONYMS, read_parameter
from sasim.space import MAX_PARAMETERS

_NUMBERS, _FLAGS = ("start", "min", "max", "scale", "step"), ("integer", "fixed", "log")
_COLUMNS = ("name", *_NUMBERS, *_FLAGS, "choices", "values", "when", "type")
# They are read for matches alone.
_GAINS = ("c_end", "r_end")
_SYNONYMS = SYNONYMS | {"parameter": "name"}
_IS_INTEGER = {"int": True, "integer": True} | dict.fromkeys(
    ["float", "real", "continuous", "choice", "categorical"], False
)
_YES = ("true", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si")
_NO = ("false", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso")


def read_parameters(path: Path, paired: bool = False) -> dict[str, dict[str, Any]]:
    table, gains = _table_in(path), _GAINS if paired else ()
    columns, rows = list(map(_column, table.header)), table.rows
    is_an_engines = any(table.header is header for header in (OPENBENCH, FISHTEST))
    _check_header([c for c in columns if c not in gains], f"{path}, line {table.header_line}")
    if not 1 <= len(rows) <= MAX_PARAMETERS:
        raise ExperimentError(
            f"{path} lists {len(rows):,} parameters. Give from 1 to {MAX_PARAMETERS:,}, one a row."
        )
    numeric = [i for i, name in enumerate(columns) if name in (*_NUMBERS, *gains)]
    marks = {columns[i]: table.marks(i, numeric) for i in numeric}
    parameters: dict[str, dict[str, Any]] = {}
    for line, cells in rows:
        try:
            if is_an_engines and len(list(filter(None, cells))) != len(columns):
                raise ExperimentError(f"this line must have the fields {', '.join(columns)}.")
            name, entry = _parameter(table.cells(cells), columns, marks)
            entry = of_a_line(entry, table.header) if is_an_engines else entry
            if name in parameters:
                raise ExperimentError(f"'{name}' is listed twice. Remove or rename one.")
            if table.is_totals(line, name):
                raise ExperimentError(f"'{name}' looks like a row of totals. Remove or rename it.")
            read_parameter(entry, name).check(name)
        except ExperimentError as error:
            raise ExperimentError(f"{path}, line {line}: {error}") from None
        parameters[name] = entry
    return parameters


def _table_in(path: Path) -> CsvTable:
    try:
        return read_csv(path, _is_header, "name,start,min,max")
    except NoHeader as error:
        if table := lines_without_a_header(path):
            return table
        raise ExperimentError(
            f"{error}. Only OpenBench's lines need none, as in 'Tempo, int, 20, 0, 60, 3, 0.002', "
            "and fishtest's, which lack the type."
        ) from None


def _column(cell: str) -> str:
    return _SYNONYMS.get(cell.lower().replace(" ", "_"), cell.lower())


def _is_header(cells: list[str]) -> bool:
    return len(set(map(_column, cells)) & set(_COLUMNS)) >= 2


def _required(columns: Collection[str]) -> tuple[str, ...]:
    return ("name",) if "values" in columns or "choices" in columns else ("name", "start")


def _check_header(columns: list[str], place: str) -> None:
    others = [column for column in columns if column not in (*_COLUMNS, *REMARKS)]
    for column in columns:
        # What may be a slip for a column that is missing must not be passed over.
        absent = [name for name in _COLUMNS if name not in columns]
        if column in others and difflib.get_close_matches(column, absent, cutoff=0.65):
            raise ExperimentError(
                f"{place}: unknown column '{column}'. {suggestion(column, absent)}"
            )
        if column in _COLUMNS and columns.count(column) > 1:
            raise ExperimentError(f"{place}: there are two columns '{column}'. Remove one.")
    for column in _required(columns):
        if column not in columns:
            raise ExperimentError(f"{place}: the header has no column '{column}'. Add it.")
    if others:
        warnings.warn(
            f"{place}: sasim has no use for the columns {', '.join(others)}. It reads "
            f"{', '.join(_COLUMNS)}; scale is the size of a change that matters.",
            SasimWarning,
            stacklevel=1,
        )


def _parameter(
    cells: list[str], columns: list[str], marks: dict[str, Marks]
) -> tuple[str, dict[str, Any]]:
    given = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
    for column in _required(given):
        if column not in given:
            raise ExperimentError(f"this row has no {column}. Fill it in, or remove the row.")
    entry: dict[str, Any] = {}
    if "choices" in given:
        parts = given["choices"].split("|" if "|" in given["choices"] else None)
        entry = {"choices": [_choice(part) for part in parts]}
        if "start" in given:
            entry["start"] = _choice(given.pop("start"))
    if "values" in given:
        entry["values"] = list(map(_value, re.split(r"[|\s]+", given["values"].strip("| "))))
    if "when" in given:
        entry["when"] = given["when"]
    entry |= {c: read_number(c, given[c], marks[c], "no bound") for c in marks if c in given}
    if entry.get("start") in (math.inf, -math.inf) or not 0 < entry.get("scale", 1) < math.inf:
        raise ExperimentError("start must be finite, and scale above 0.")
    for column in _FLAGS:
        word = given.get(column, "no").lower()
        if word not in _YES + _NO:
            raise ExperimentError(
                f"{column} is '{given[column]}', but must be true, false or empty."
            )
        entry[column] = word in _YES
    if (kind := given.get("type", "real").lower()) not in _IS_INTEGER:
        raise ExperimentError(f"type is '{given['type']}'. {suggestion(kind, _IS_INTEGER)}")
    entry["integer"] |= _IS_INTEGER[kind]
    return given["name"], entry


def _value(text: str) -> float:
    """A list has no separators of thousands, so a comma can only be a decimal one."""
    value = scalar(text.replace(",", "."))
    if type(value) not in (int, float) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ExperimentError(
            f"'{text}' among the values is not plainly one number. Part the values with | or "
            "spaces, and write decimals with a point."
        )
    return value  # type: ignore[no-any-return]


def _choice(text: str) -> Any:
    if "," in text or ";" in text:
        raise ExperimentError(
            f"the choice '{text}' has a comma or a semicolon. Part choices with |, and write "
            f"decimals with a point."
        )
    return scalar(text.strip())
