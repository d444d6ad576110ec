"""One column of a table in a program's output: CSV, a text report, or the matches of a pattern."""

import csv
import itertools
import re

from sasim.errors import suggestion
from sasim.simulators.calls import CallFailed
from sasim.simulators.settings import Output

_RULE = re.compile(r"[\s\-=_*+|]*")
_DATUM = re.compile(r"[+-]?(\.?\d|nan$|inf$)", re.IGNORECASE)
_CELL = re.compile(r"[^\s|]+")
# Columns are placed by so many rows, and named by so many lines above them.
ROWS_FOR_PLACES, HEADER_LINES = 50, 4
_MARKERS = "If it is one table among several, say where it is with after and until."


def read_column(text: str, output: Output, name: str, source: str) -> list[str]:
    text = _section(text, output, source)
    if output.regex is not None:
        return _matches(text, output.regex, name, source)
    lines = text.splitlines()
    is_open_ended = output.after is not None and output.until is None
    cells, problem = _delimited(lines, name, output.after is not None, is_open_ended)
    if cells is None:
        cells, why = _aligned(lines, name, output.after is not None, is_open_ended)
        problem = problem or why
    if cells is None:
        raise CallFailed("invalid", f"The program's {source} {problem}")
    return cells


def _section(text: str, output: Output, source: str) -> str:
    """From the line after the last that has `after`, to before the next that has `until`."""
    if output.after is not None:
        if not (found := _places_of(output.after, text)):
            raise CallFailed("invalid", f"No line of the program's {source} has '{output.after}'.")
        text = text[found[-1] :].partition("\n")[2]
    if output.until is not None and (found := _places_of(output.until, text)):
        text = text[: found[0]].rpartition("\n")[0]
    return text


def _places_of(marker: str, text: str) -> list[int]:
    """As whole words, so that Node J1 is not found in Node J10."""
    before, after = (r"\b" * end.isalnum() for end in (marker[0], marker[-1]))
    return [match.start() for match in re.finditer(before + re.escape(marker) + after, text)]


def _matches(text: str, regex: str, name: str, source: str) -> list[str]:
    pattern = re.compile(regex, re.MULTILINE)
    group = int(name) if name.isdecimal() else name
    if group not in (*pattern.groupindex, *range(1, pattern.groups + 1)):
        raise CallFailed("invalid", rf"Its regex has no group '{name}'. Add (?P<{name}>\S+) to it.")
    if not (cells := [match[group] or "" for match in pattern.finditer(text)]):
        raise CallFailed("invalid", f"Nothing in the program's {source} matches {regex}")
    return cells


def _delimited(
    lines: list[str], name: str, has_start: bool, is_open_ended: bool
) -> tuple[list[str] | None, str]:
    """The cells under the last header that has this name, or else what is wrong."""
    lines = [line for line in lines if line.strip()]
    for start in reversed([i for i, line in enumerate(lines) if name in line]):
        for delimiter in (";", "\t", ",", " "):
            header = _cells(lines[start].lstrip("# "), delimiter)
            if name not in header or (len(header) == 1 and delimiter != " "):
                continue
            is_in_doubt = _is_row(lines[start]) if name.isdecimal() else header.count(name) > 1
            if is_in_doubt and delimiter == " " and has_start:
                continue
            below = [line for line in lines[start + 1 :] if not _is_decoration(line)]
            rows = [_cells(line, delimiter) for line in below]
            count = next((i for i, row in enumerate(rows) if len(row) != len(header)), len(rows))
            is_two_lines = delimiter == " " and count and not any(map(_DATUM.match, rows[0]))
            if not count or is_two_lines or (count < len(rows) and not is_open_ended):
                return None, _misfit(lines[start], below[count:][:1])
            cells = [row[header.index(name)] for row in rows[:count]]
            return [cell.replace(",", ".") for cell in cells] if delimiter == ";" else cells, ""
    return None, ""


def _aligned(
    lines: list[str], name: str, has_start: bool, is_open_ended: bool
) -> tuple[list[str] | None, str]:
    """A table whose columns are parted by spaces, under a header that may take several lines."""
    naming = [i for i, line in enumerate(lines) if name.split()[-1] in line.split()]
    start = 0 if has_start or not naming or name.isdecimal() else naming[-1]
    first = next((i for i in range(start, len(lines)) if _is_row(lines[i])), None)
    if first is None or re.search("[;,]", lines[first]):
        return None, _no_such_column(name, lines)
    header = _header_above(lines[:first])
    below = [line for line in lines[first:] if not _is_decoration(line)]
    width = len(_CELL.findall(below[0]))
    rows = list(itertools.takewhile(lambda r: _is_row(r) and len(_CELL.findall(r)) == width, below))
    names = _names(header, rows[:ROWS_FOR_PLACES])
    found = [i for i, own in enumerate(names) if own == name]
    found = found or [i for i, own in enumerate(names) if f" {name} " in f" {own} "]
    found = [int(name) - 1] if name.isdecimal() and 0 < int(name) <= width else found
    if len(found) != 1:
        shown = "\n".join(header or ["(none)"])
        return None, (
            f"has {len(found) or 'no'} column{'s' * bool(found)} '{name}'. "
            f"{suggestion(name, filter(None, names))} A column's number serves too. {_MARKERS}\n"
            f"These lines were taken for the header:\n{shown}"
        )
    if len(rows) < len(below) and not is_open_ended:
        return None, _misfit(" / ".join(header), below[len(rows) :][:1])
    return [_CELL.findall(row)[found[0]] for row in rows], ""


def _header_above(lines: list[str]) -> list[str]:
    upwards = itertools.dropwhile(_is_decoration, reversed(lines))
    return list(itertools.takewhile(lambda line: not _is_decoration(line), upwards))[
        HEADER_LINES - 1 :: -1
    ]


def _names(header: list[str], rows: list[str]) -> list[str]:
    """Each word of the header belongs to the column that it overlaps most, or is nearest to."""
    spans = zip(*([cell.span() for cell in _CELL.finditer(row)] for row in rows), strict=True)
    places = [(min(s[0] for s in column), max(s[1] for s in column)) for column in spans]
    words: list[list[str]] = [[] for _ in places]
    for line in header:
        found = list(_CELL.finditer(line))
        for number, word in enumerate(found):
            overlaps = [min(word.end(), end) - max(word.start(), start) for start, end in places]
            column = number if len(found) == len(places) else overlaps.index(max(overlaps))
            words[column].append(word[0])
    return [" ".join(column) for column in words]


def _is_decoration(line: str) -> bool:
    return line.startswith("#") or bool(_RULE.fullmatch(line))


def _is_row(line: str) -> bool:
    cells = _CELL.findall(line)
    return 2 * sum(bool(_DATUM.match(cell)) for cell in cells) >= max(len(cells), 1)


def _misfit(header: str, odd: list[str]) -> str:
    what = f"the line {odd[0].strip()[:100]!r}, which does not fit" if odd else "no rows"
    return f"has {what} under the header {' '.join(header.split())[:200]!r}. {_MARKERS}"


def _no_such_column(name: str, lines: list[str]) -> str:
    header = next((line.strip() for line in lines if line.strip()), None)
    if header is None:
        return f"has no column '{name}'. It is empty."
    known = [column.strip('"')[:40] for column in re.split(r"\s*[,;\t]\s*", header)]
    return f"has no column '{name}'. {suggestion(name, known)}"


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
