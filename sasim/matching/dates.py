"""Dates and times of day, from text."""

import contextlib
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

DATES, DURATIONS = "datetime64[us]", "timedelta64[us]"
_PARTS = (
    r"^(?P<day>.*?),?[ T]*(?:(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-6]\d(?:\.\d+)?))? ?(?P<half>[AaPp][Mm])? ?"
    r"(?:Z|UTC|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)
# Of each pair, both may fit. Dates with points have the day first wherever they are written.
_DAY_FORMATS = (
    *(("%d/%m/%Y", "%m/%d/%Y"), ("%d-%m-%Y", "%m-%d-%Y")),
    *((each,) for each in ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%Y-%m")),
    *((each,) for each in ("%d-%b-%Y", "%b-%d-%Y", "%d %b %Y", "%b %d, %Y", "%d %B %Y")),
)


def date_readings(texts: list[str]) -> list[np.ndarray]:
    """None, one, or two: with the day first and with the month first. Zones become UTC."""
    if not texts or (len(texts) > 1 and not date_readings(texts[:1])):
        return []
    column = pa.array(texts, pa.string())
    with contextlib.suppress(pa.ArrowInvalid):
        return [column.cast(pa.timestamp("us")).to_numpy()]
    parts = pc.extract_regex(column, _PARTS)
    if parts.null_count or not all(texts):
        return []
    days, clock = parts.field("day").dictionary_encode(), _clock(parts)
    written, rows = days.dictionary.to_pylist(), days.indices.to_numpy()
    if written == [""]:
        return [clock]
    for formats in _DAY_FORMATS:
        found = [dates for each in formats if (dates := _parsed(written, each)) is not None]
        if found:
            is_one = np.array_equal(found[0], found[-1])
            return [dates[rows] + clock for dates in found[: 1 if is_one else 2]]
    return []


def in_format(texts: list[str], date_format: str) -> np.ndarray | None:
    """None unless every text has this format."""
    with contextlib.suppress(pa.ArrowInvalid):
        dates = pc.strptime(pa.array(texts, pa.string()), date_format, "us").to_numpy()
        # Arrow is quick, but takes 31 April for 1 May, and 24 for a year of four digits.
        firsts = np.flatnonzero(dates.astype("datetime64[D]") - dates.astype("datetime64[M]") < 3)
        checked = [0, *firsts.tolist()]
        if np.array_equal(_parsed([texts[i] for i in checked], date_format), dates[checked]):  # type: ignore[arg-type]
            return np.asarray(dates)
    return _parsed(texts, date_format)


def _parsed(texts: list[str], date_format: str) -> np.ndarray | None:
    try:
        dates = [datetime.strptime(text, date_format) for text in texts]
    # A directive that stands twice in a format gives an error of the `re` module.
    except Exception:
        return None
    return np.array(
        [d.astimezone(UTC).replace(tzinfo=None) if d.tzinfo else d for d in dates], DATES
    )


def _clock(parts: pa.StructArray) -> np.ndarray:
    def number(name: str) -> np.ndarray:
        return np.asarray(pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.float64()))

    def is_word(name: str, word: str) -> np.ndarray:
        return np.asarray(pc.equal(pc.utf8_lower(parts.field(name)), word))

    hours = number("hours")
    hours = np.where(is_word("half", ""), hours, hours % 12 + 12 * is_word("half", "pm"))
    zone = (60 * number("zone_hours") + number("zone_minutes")) * (1 - 2 * is_word("sign", "-"))
    seconds = 60 * (60 * hours + number("minutes") - zone) + number("seconds")
    return np.asarray(np.rint(1e6 * seconds).astype(np.int64).astype(DURATIONS))


def as_text(column: np.ndarray, is_short: bool = False) -> list[str]:
    """In a form that `date_readings` reads in one way."""
    if column.dtype.kind == "m":
        minutes, seconds = np.divmod(column / np.timedelta64(1, "s"), 60)
        return [
            f"{m // 60:02.0f}:{m % 60:02.0f}:{s:09.6f}".removesuffix(".000000")
            for m, s in zip(minutes.tolist(), seconds.tolist(), strict=True)
        ]
    units = ("D", "m", "s", "us")[0 if is_short else 2 :]
    unit = next(
        u for u in units if u == "us" or (column.astype(f"datetime64[{u}]") == column).all()
    )
    texts = column.astype(f"datetime64[{unit}]").astype(str).tolist()
    return [text.replace("T", " ") for text in texts] if is_short else list(texts)
