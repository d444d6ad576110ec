"""Tells whether a file is the same as before, or as on another machine."""

import os
import zlib
from pathlib import Path

# Of a file larger than these together, so many evenly spaced blocks are read.
_BLOCKS, _BLOCK_BYTES = 64, 1 << 18


def checksum(path: Path) -> str:
    """Empty if the file cannot be read."""
    try:
        with path.open("rb") as file:
            size, crc = os.fstat(file.fileno()).st_size, 0
            for start in range(0, size, max(_BLOCK_BYTES, size // _BLOCKS)):
                file.seek(start)
                crc = zlib.crc32(file.read(_BLOCK_BYTES), crc)
    except OSError:
        return ""
    return f"{size}-{crc:08x}"
