"""The journal's framing: marker, kind, length, CRC-32, payload. See docs/logs.md."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

MARKER = b"\xf5SA\x01"
OBSERVATION, ITERATION, CHECKPOINT, STEP = 1, 2, 3, 4
_HEADER = struct.Struct("<4sBII")
_SEARCH_BLOCK = 1 << 20


def frame(kind: int, payload: bytes) -> bytes:
    return _HEADER.pack(MARKER, kind, len(payload), zlib.crc32(payload, kind)) + payload


class Scan:
    """Yields (kind, payload) for each intact frame, as far as the file reached when it began.

    Afterwards `end` is where the last intact frame ends, and `gaps` lists the damaged stretches
    that have intact frames after them. What lies past `end` is a torn tail.
    """

    def __init__(self, file: BinaryIO, start: int = 0) -> None:
        self._file, self.size = file, file.seek(0, io.SEEK_END)
        self.end = start
        self.gaps: list[tuple[int, int]] = []

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        read, position = self._file.read, self._file.seek(self.end)
        while position + _HEADER.size <= self.size:
            header = read(_HEADER.size)
            if len(header) < _HEADER.size:
                return
            marker, kind, length, checksum = _HEADER.unpack(header)
            after = position + _HEADER.size + length
            if marker == MARKER and length and after <= self.size:
                payload = read(length)
                if zlib.crc32(payload, kind) == checksum:
                    if position > self.end:
                        self.gaps.append((self.end, position))
                    position = self.end = after
                    yield kind, payload
                    continue
            position = self._file.seek(self._next_marker(position + 1))

    def again(self) -> "Scan":
        """Another scan of the same bytes, however the file has grown since."""
        other = Scan(self._file)
        other.size = self.size
        return other

    def _next_marker(self, position: int) -> int:
        while position < self.size:
            self._file.seek(position)
            found = self._file.read(_SEARCH_BLOCK + len(MARKER)).find(MARKER)
            if found >= 0:
                return position + found
            position += _SEARCH_BLOCK
        return self.size
