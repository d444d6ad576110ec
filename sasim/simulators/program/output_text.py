"""What a program writes, as text: in any usual encoding, with no colours, and only its end."""

import codecs
import re
from collections.abc import Iterable

KEPT_BYTES = 1 << 16
_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-9A-B])")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16, by its mark or by the zeros in every other byte."""
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    is_wide = max(even, odd) > len(data[:200]) // 4 and min(even, odd) < max(even, odd) / 4
    if data.startswith(b"\xff\xfe") or (is_wide and odd > even):
        return "utf-16-le"
    return "utf-16-be" if data.startswith(b"\xfe\xff") or is_wide else None


class Tail:
    """The end of a stream, and the last match of each pattern anywhere in it."""

    def __init__(self, patterns: Iterable[str] = (), kept: int = KEPT_BYTES) -> None:
        self._patterns = [re.compile(pattern, re.MULTILINE) for pattern in patterns]
        self._kept, self._data = kept, bytearray()
        self._matches: dict[str, re.Match[str]] = {}
        self.is_whole, self._has_begun = True, False
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, chunk: bytes) -> None:
        if not self._has_begun and (encoding := wide_encoding(chunk)):
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        self._has_begun = True
        self._data += self._decoder.decode(chunk).encode() if self._decoder else chunk
        if len(self._data) > self._kept + (1 << 20):
            self._search(self._data[: self._data.rfind(b"\n") + 1])
            # Start at a line, so that no half of one is matched.
            cut, self.is_whole = len(self._data) - self._kept, False
            del self._data[: max(cut, self._data.find(b"\n", cut, len(self._data) - 256) + 1)]

    def _search(self, data: bytearray) -> None:
        text = _text(data) if self._patterns else ""
        for pattern in self._patterns:
            for match in pattern.finditer(text):
                self._matches[pattern.pattern] = match

    def last_matches(self) -> dict[str, re.Match[str]]:
        self._search(self._data)
        return self._matches

    def text(self) -> str:
        return _text(self._data)

    def end(self) -> str:
        return "\n".join(self.text().rstrip()[-1200:].splitlines()[-12:])


def _text(data: bytearray) -> str:
    try:
        # The last character may still be on its way.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(bytes(data))
    except UnicodeDecodeError:
        text = data.decode("utf-8", "replace")
        # A few bad bytes do not make UTF-8 another encoding.
        text = text if re.search("[^\0-\x7f\ufffd]", text) else data.decode("cp1252", "replace")
    return _ESCAPES.sub("", text).replace("\r\n", "\n")
