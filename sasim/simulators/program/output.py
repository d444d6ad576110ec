"""Reads a program's values from its output, holding only the end of it in memory."""

import contextlib
import csv
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sasim.errors import suggestion
from sasim.observed import Series, Unmatched
from sasim.simulators.calls import CallFailed
from sasim.simulators.settings import Output, SimulatorSettings
from sasim.space import Array

KEPT_BYTES = 1 << 16
MAX_WHOLE_BYTES = 64 << 20
_HINT = "\nIf the number is elsewhere, say where with simulator.output."
# Fortran writes 1.5D+02, and drops the letter from a three-digit exponent: 1.5+100.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})"
)


class Tail:
    """The end of a stream, and the last match of each pattern anywhere in it."""

    def __init__(self, patterns: Iterable[str] = (), kept: int = KEPT_BYTES) -> None:
        self._patterns = [re.compile(pattern, re.MULTILINE) for pattern in patterns]
        self._kept, self._data = kept, bytearray()
        self._matches: dict[str, str | None] = {}
        self.is_whole = True

    def feed(self, chunk: bytes) -> None:
        self._data += chunk
        if len(self._data) > self._kept + (1 << 20):
            self._search(self._data[: self._data.rfind(b"\n") + 1])
            # Start at a line, so that no half of one is matched.
            cut, self.is_whole = len(self._data) - self._kept, False
            del self._data[: max(cut, self._data.find(b"\n", cut, len(self._data) - 256) + 1)]

    def _search(self, data: bytearray) -> None:
        text = _text(data) if self._patterns else ""
        for pattern in self._patterns:
            for match in pattern.finditer(text):
                self._matches[pattern.pattern] = match[1]

    def last_matches(self) -> dict[str, str | None]:
        self._search(self._data)
        return self._matches

    def text(self) -> str:
        return _text(self._data)

    def end(self) -> str:
        return "\n".join(self.text().rstrip()[-1200:].splitlines()[-12:])


def _text(data: bytearray) -> str:
    return data.decode("utf-8-sig", "replace").replace("\r\n", "\n")


def parse_number(text: str) -> float | None:
    text = text.strip()
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return float(text) if re.fullmatch(r"[+-]?(nan|inf|infinity)", text.lower()) else None


def new_tail(settings: SimulatorSettings, file: str | None = None) -> Tail:
    """For standard output, or for a file."""
    own = [output for output in settings.readings if output.file == file]
    is_parsed = any(output.key is not None or output.column is not None for output in own)
    return Tail(
        [o.regex for o in own if o.regex is not None], MAX_WHOLE_BYTES if is_parsed else KEPT_BYTES
    )


def outdate(settings: SimulatorSettings, scratch: Path) -> None:
    """An output file that was there before the program ran must not pass for its result."""
    # One that is listed by name may be an input too, which the program rewrites.
    inputs = [
        scratch / name for name in (*settings.templates, *(Path(f).name for f in settings.files))
    ]
    for path in {scratch / output.file for output in settings.readings if output.file}:
        if path.is_file():
            os.utime(path, (0, 0))
            if path not in inputs:
                with contextlib.suppress(PermissionError):
                    path.unlink()


def read_values(
    settings: SimulatorSettings, stdout: Tail, scratch: Path, data: Iterable[Series] = ()
) -> tuple[object, str]:
    """The value or the named outputs, and the text that they were read from."""
    tails: dict[str | None, Tail] = {None: stdout}
    found: dict[str, tuple[float | Array, str]] = {}
    for name, output in (settings.outputs or {"": settings.output}).items():
        try:
            if output.file is not None and output.file not in tails:
                tails[output.file] = _file_tail(settings, output.file, scratch)
            found[name] = _read(output, tails[output.file], output.file or "output", bool(name))
        except CallFailed as failure:
            raise CallFailed(
                "invalid", f"The output '{name}' is missing. {failure}" if name else str(failure)
            ) from None
    if not settings.outputs:
        return found[""]
    texts = ", ".join(f"{name} = {text}" for name, (_, text) in found.items())
    values = {name: value for name, (value, _) in found.items()}
    for series in (series for series in data if series.keys):
        output, columns = settings.outputs[series.output], dict[str, Any](values)
        for name in series.key_columns if output.column is not None else ():
            try:
                columns[name] = _column(tails[output.file], name, output.file or "output")
            except CallFailed as failure:
                raise Unmatched(f"The key of '{series.output}' is missing. {failure}") from None
        values[series.output] = series.in_order(values[series.output], columns)
    return values, texts


def _file_tail(settings: SimulatorSettings, name: str, scratch: Path) -> Tail:
    tail = new_tail(settings, name)
    try:
        with (scratch / name).open("rb") as file:
            if os.fstat(file.fileno()).st_mtime == 0:
                raise CallFailed("invalid", f"The program did not write its {name}.")
            while chunk := file.read(KEPT_BYTES):
                tail.feed(chunk)
    except OSError as error:
        raise CallFailed("invalid", f"The program left no {name}: {error.strerror}.") from None
    return tail


def _read(output: Output, tail: Tail, source: str, is_named: bool) -> tuple[float | Array, str]:
    if output.column is not None:
        return _array(
            _column(tail, output.column, source), f"column '{output.column}' of its {source}"
        )
    if output.key is not None:
        entry, what = (
            _json_entry(tail.text(), output.key, source),
            f"'{output.key}' in its {source}",
        )
        if is_named and isinstance(entry, list):
            return _array([_as_text(item) for item in entry], what)
        text = _as_text(int(entry) if is_named and isinstance(entry, bool) else entry)
    elif output.regex is not None:
        match, what = tail.last_matches().get(output.regex), f"the match in its {source}"
        if match is None:
            raise CallFailed("invalid", f"Nothing in the program's {source} matches {output.regex}")
        text = match
    else:
        text, what = (
            (tail.text().rstrip().splitlines() or [""])[-1],
            f"the last line of its {source}",
        )
    return _number(text, what, _HINT * (output == Output() and not is_named)), text.strip()


def _number(text: str, what: str, hint: str = "") -> float:
    if (value := parse_number(text)) is None:
        raise CallFailed(
            "invalid", f"The program gave no number: {what} is {text.strip()[:200]!r}.{hint}"
        )
    return value


def _array(texts: list[str], what: str) -> tuple[Array, str]:
    values = [
        _number(text.strip() or "nan", f"entry {i + 1} of {what}") for i, text in enumerate(texts)
    ]
    return np.array(values), f"{len(values)} numbers"


def _column(tail: Tail, name: str, source: str) -> list[str]:
    """The cells under the last header that has this name."""
    if not tail.is_whole:
        raise CallFailed(
            "invalid", f"The program's {source} is larger than {MAX_WHOLE_BYTES >> 20} MB."
        )
    lines = [line for line in tail.text().splitlines() if line.strip()]
    for start in reversed([i for i, line in enumerate(lines) if name in line]):
        for delimiter in (";", "\t", ",", " "):
            if name in (header := _cells(lines[start].lstrip("# "), delimiter)) and (
                len(header) > 1 or delimiter == " "
            ):
                rows = [
                    _cells(line, delimiter)
                    for line in lines[start + 1 :]
                    if not line.startswith("#")
                ]
                if not rows or any(len(row) != len(header) for row in rows):
                    raise CallFailed(
                        "invalid",
                        f"The program's {source} has no rows, or rows that do not have the "
                        f"{len(header)} cells of its header.",
                    )
                cells = [row[header.index(name)] for row in rows]
                return [cell.replace(",", ".") for cell in cells] if delimiter == ";" else cells
    known = re.split(r"\s*[,;\t]\s*", lines[0].strip()) if lines else []
    hint = (
        suggestion(name, [column.strip('"')[:40] for column in known]) if known else "It is empty."
    )
    raise CallFailed("invalid", f"The program's {source} has no column '{name}'. {hint}")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _as_text(entry: Any) -> str:
    return entry if isinstance(entry, str) else json.dumps(entry)


def _json_entry(text: str, key: str, source: str) -> Any:
    try:
        entry: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CallFailed("invalid", f"The program's {source} is not JSON: {error}.") from None
    for part in [key] if isinstance(entry, dict) and key in entry else key.split("."):
        try:
            entry = entry[int(part) if isinstance(entry, list) else part]
        except (LookupError, TypeError, ValueError):
            known = f" It has: {', '.join(list(entry)[:20])}." if isinstance(entry, dict) else ""
            raise CallFailed("invalid", f"The program's {source} has no '{key}'.{known}") from None
    return entry
