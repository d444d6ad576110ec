"""Reads a text file in whatever encoding it was saved."""

import codecs
import unicodedata
import warnings
from pathlib import Path

from sasim.errors import ExperimentError, SasimWarning

MAX_FILE_BYTES = 32 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ExperimentError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise ExperimentError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ExperimentError(f"{path} is a workbook or an archive. Save it as CSV (UTF-8).")
    text = _decoded(data, path).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ExperimentError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def name_of(text: str) -> str:
    """One spelling for names that look alike: accents composed, ordinary spaces, no padding."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").replace("\u200b", "")).strip()


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is None:
            try:
                text = data.decode("cp1252")
            except UnicodeDecodeError:
                pass
            else:
                # Code pages differ in letters only, so at worst a name is misspelt.
                shown = text.split("\n")[line - 1].strip()[:60]
                warnings.warn(
                    f"{path} is not UTF-8, so it was read as Windows-1252. If line {line} should "
                    f"not read '{shown}', save the file as UTF-8.",
                    SasimWarning,
                    stacklevel=1,
                )
                return text
        raise ExperimentError(
            f"{path}, line {line}: these bytes are not {encoding or 'UTF-8'} text. Save the file "
            "as UTF-8."
        ) from None
