"""Reads a program's value from its output, holding only the end of it in memory."""

import contextlib
import json
import os
import re
from pathlib import Path
from typing import Any

from sasim.simulators.calls import CallFailed
from sasim.simulators.settings import Output, SimulatorSettings

KEPT_BYTES = 1 << 16
MAX_JSON_BYTES = 64 << 20
_HINT = "\nIf the number is elsewhere, say where with simulator.output."
# Fortran writes 1.5D+02, and drops the letter from a three-digit exponent: 1.5+100.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})"
)


class Tail:
    """The end of a stream, and the last match of a pattern anywhere in it."""

    def __init__(self, pattern: str | None = None, kept: int = KEPT_BYTES) -> None:
        self._pattern = re.compile(pattern, re.MULTILINE) if pattern else None
        self._kept, self._data = kept, bytearray()
        self._match: str | None = None

    def feed(self, chunk: bytes) -> None:
        self._data += chunk
        if len(self._data) > self._kept + (1 << 20):
            self._search(self._data[: self._data.rfind(b"\n") + 1])
            # Start at a line, so that no half of one is matched.
            cut = len(self._data) - self._kept
            del self._data[: max(cut, self._data.find(b"\n", cut, len(self._data) - 256) + 1)]

    def _search(self, data: bytearray) -> None:
        for match in self._pattern.finditer(_text(data)) if self._pattern else ():
            self._match = match[1]

    def last_match(self) -> str | None:
        self._search(self._data)
        return self._match

    def text(self) -> str:
        return _text(self._data)

    def end(self) -> str:
        return "\n".join(self.text().rstrip()[-1200:].splitlines()[-12:])


def _text(data: bytearray) -> str:
    return data.decode("utf-8-sig", "replace").replace("\r\n", "\n")


def new_tail(output: Output) -> Tail:
    return Tail(output.regex, MAX_JSON_BYTES if output.key is not None else KEPT_BYTES)


def parse_number(text: str) -> float | None:
    text = text.strip()
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return float(text) if re.fullmatch(r"[+-]?(nan|inf|infinity)", text.lower()) else None


def outdate(settings: SimulatorSettings, scratch: Path) -> None:
    """An output file that was there before the program ran must not pass for its result."""
    if settings.output.file is None or not (path := scratch / settings.output.file).is_file():
        return
    os.utime(path, (0, 0))
    # One that is listed by name may be an input too, which the program rewrites.
    inputs = [*settings.templates, *(Path(name).name for name in settings.files)]
    if path not in (scratch / name for name in inputs):
        with contextlib.suppress(PermissionError):
            path.unlink()


def read_value(output: Output, stdout: Tail, scratch: Path) -> tuple[float, str]:
    """The value, and the text that it was read from."""
    source, tail = "output", stdout
    if output.file is not None:
        source, tail = output.file, new_tail(output)
        try:
            with (scratch / output.file).open("rb") as file:
                if os.fstat(file.fileno()).st_mtime == 0:
                    raise CallFailed("invalid", f"The program did not write its {source}.")
                while chunk := file.read(KEPT_BYTES):
                    tail.feed(chunk)
        except OSError as error:
            raise CallFailed(
                "invalid", f"The program left no {source}: {error.strerror}."
            ) from None
    if output.key is not None:
        text, what = _json_entry(tail.text(), output.key, source), f"'{output.key}' in its {source}"
    elif output.regex is not None:
        found, what = tail.last_match(), f"the match in its {source}"
        if found is None:
            raise CallFailed("invalid", f"Nothing in the program's {source} matches {output.regex}")
        text = found
    else:
        text, what = (
            (tail.text().rstrip().splitlines() or [""])[-1],
            f"the last line of its {source}",
        )
    value = parse_number(text)
    if value is None:
        raise CallFailed(
            "invalid",
            f"The program gave no number: {what} is {text.strip()[:200]!r}."
            + _HINT * (output == Output()),
        )
    return value, text.strip()


def _json_entry(text: str, key: str, source: str) -> str:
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
    return entry if isinstance(entry, str) else json.dumps(entry)
