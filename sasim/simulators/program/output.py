"""Reads a program's values from its output."""

import contextlib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sasim.matching.arranging import in_order
from sasim.observed import Series, Unmatched
from sasim.simulators.calls import CallFailed
from sasim.simulators.program.output_text import KEPT_BYTES, Tail
from sasim.simulators.program.tables import read_column
from sasim.simulators.settings import Output, SimulatorSettings
from sasim.space import Array

MAX_WHOLE_BYTES = 64 << 20
_HINT = "\nIf the number is elsewhere, say where with simulator.output."
_COMMA = " Have the program write a decimal point and no separators, perhaps by setting LC_ALL=C."
# Fortran writes 1.5D+02, and drops the letter from a three-digit exponent: 1.5+100.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})"
)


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
        [o.regex for o in own if o.regex is not None and o.column is None],
        MAX_WHOLE_BYTES if is_parsed else KEPT_BYTES,
    )


def outdate(settings: SimulatorSettings, scratch: Path) -> None:
    """An output file that was there before the program ran must not pass for its result."""
    # One that is listed by name may be an input too, which the program rewrites.
    inputs = [
        scratch / name
        for name in (*settings.templates, *settings.files, *(Path(f).name for f in settings.files))
    ]
    for path in {scratch / output.file for output in settings.readings if output.file}:
        if path.is_file():
            os.utime(path, (0, 0))
            if path not in inputs:
                with contextlib.suppress(PermissionError):
                    path.unlink()


def read_values(
    settings: SimulatorSettings, stdout: Tail, scratch: Path, data: Sequence[Series] = ()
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
    ordered: dict[str, Any] = {}
    for series in data:
        output, columns = settings.outputs[series.source], dict[str, Any](values)
        for name in series.keys.names if series.keys and output.column is not None else ():
            try:
                columns[name] = _column(tails[output.file], output, name)
            except CallFailed as failure:
                if series.keys and not series.keys.are_labels:
                    raise Unmatched(f"The key of '{series.output}' is missing. {failure}") from None
        ordered[series.output] = in_order(series, values[series.source], columns)
    # Without its keys an output means little, and its length may vary from call to call.
    keyed = {series.source for series in data if series.keys} - ordered.keys()
    values = {name: value for name, value in values.items() if name not in keyed} | ordered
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
            _column(tail, output, output.column), f"column '{output.column}' of its {source}"
        )
    if output.key is not None:
        entry, what = (
            _json_entry(tail.text(), output.key, source),
            f"'{output.key}' in its {source}",
        )
        if is_named and isinstance(entry, list):
            return _array([_as_text(item) for item in entry], what)
        while isinstance(entry, list) and len(entry) == 1:
            entry = entry[0]
        text = _as_text(int(entry) if is_named and isinstance(entry, bool) else entry)
    elif output.regex is not None:
        match, what = tail.last_matches().get(output.regex), f"the match in its {source}"
        if match is None:
            raise CallFailed("invalid", f"Nothing in the program's {source} matches {output.regex}")
        text = _whole_number(match, source)
    else:
        text, what = (
            (tail.text().rstrip().splitlines() or [""])[-1],
            f"the last line of its {source}",
        )
        text = _lone_number(text)
    return _number(text, what, _HINT * (output == Output() and not is_named)), text.strip()


def _whole_number(match: re.Match[str], source: str) -> str:
    """A pattern that takes 1.25 out of 1.25e-03 would mislead the whole run."""
    text, (start, end), line = match[1] or "", match.span(1), match.string
    after = r"\d*\.\d+(?:[eEdD][+-]?\d+)?|\d*[eEdD][+-]?\d+|\d+"
    # A comma may also part numbers: unless the pattern expects it, or the number has its point.
    after += r"|(?:,\d+)+(?:\.\d+)?" * ("." not in text and match.end() == end)
    rest = re.compile(after).match(line, end) if re.search(r"\d\.?$", text) else None
    head = re.search(
        r"(?:(?<![\w-])-|-?\d*\.?\d+(?:\.|[eE][+-]?)?|-?\d+\.)$", line[max(start - 40, 0) : start]
    )
    head = head if re.match(r"\.?\d", text) else None
    # Fields of a fixed width may touch one another.
    if (rest or head) and not re.search(r"\{\d+\}", match.re.pattern):
        whole = f"{head[0] if head else ''}{text}{rest[0] if rest else ''}"
        raise CallFailed(
            "invalid",
            f"The pattern takes only '{text}' out of the number '{whole}' in the program's "
            f"{source}. "
            rf"Write (\S+) for the number.{_COMMA * (',' in whole)}",
        )
    return text


def _lone_number(line: str) -> str:
    """R prints [1] before a number, and a line of JSON may hold nothing else."""
    match = re.fullmatch(
        r'\s*(?:\[1\]\s+(\S+)|(?:\{\s*"[^"]*"\s*:|\[|\s)+([^\s\[\]{},]+)[\s\]}]+)\s*', line
    )
    return match[1] or match[2] if match else line


def _number(text: str, what: str, hint: str = "") -> float:
    if (value := parse_number(text)) is None:
        hint = _COMMA if re.fullmatch(r"\s*-?\d[\d.]*,\d[\d.,]*\s*", text) else hint
        raise CallFailed(
            "invalid", f"The program gave no number: {what} is {text.strip()[:200]!r}.{hint}"
        )
    return value


def _array(texts: list[str], what: str) -> tuple[Array, str]:
    values = [
        _number(text.strip() or "nan", f"entry {i + 1} of {what}") for i, text in enumerate(texts)
    ]
    return np.array(values), f"{len(values)} numbers"


def _column(tail: Tail, output: Output, name: str) -> list[str]:
    source = output.file or "output"
    if not tail.is_whole:
        raise CallFailed(
            "invalid", f"The program's {source} is larger than {MAX_WHOLE_BYTES >> 20} MB."
        )
    return read_column(tail.text(), output, name, source)


def _as_text(entry: Any) -> str:
    return entry if isinstance(entry, str) else json.dumps(entry)


def _last_json(text: str, key: str, source: str) -> Any:
    """Log lines may stand before and after it. The last document that has the key is taken."""
    decoder, found, end, problem = json.JSONDecoder(), [], 0, "it has no { or ["
    for start in re.finditer(r"(?m)^[^\n{\[]*?(?=\{)|^\s*(?=\[)", text):
        try:
            if start.end() >= end:
                document, end = decoder.raw_decode(text, start.end())
                found.append(document)
        except (ValueError, RecursionError) as error:
            problem, end = str(error), getattr(error, "pos", len(text))
    if not found:
        raise CallFailed("invalid", f"The program's {source} is not JSON: {problem}.")
    having = [d for d in found if isinstance(d, dict) and {key, key.partition(".")[0]} & d.keys()]
    return (having or found)[-1]


def _json_entry(text: str, key: str, source: str) -> Any:
    entry = _last_json(text, key, source)
    for part in [key] if isinstance(entry, dict) and key in entry else key.split("."):
        try:
            entry = entry[int(part) if isinstance(entry, list) else part]
        except (LookupError, TypeError, ValueError):
            known = f" It has: {', '.join(list(entry)[:20])}." if isinstance(entry, dict) else ""
            raise CallFailed("invalid", f"The program's {source} has no '{key}'.{known}") from None
    return entry
