"""One timed call of a simulator, whatever it returns or raises."""

import math
import reprlib
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sasim.space import Array

# (x, seed, the call's id) to whatever the simulator returns.
Simulate = Callable[[Array, int, int], object]
MAX_ERROR_CHARACTERS = 6000
# Statuses that stop the run and are not logged: no room for a call's scratch files, and a change
# to a file that calls share.
NO_ROOM, SHARED_FILE = "no_room", "shared_file"


class CallFailed(Exception):
    """A failure that is explained already, and needs no traceback."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Outcome(NamedTuple):
    value: float
    # ok, nonfinite, invalid, error, timeout or lost.
    status: str
    # Its first line is the cause; details follow.
    error: str
    started: float
    seconds: float


def call(simulate: Simulate, x: Array, seed: int, call_id: int) -> Outcome:
    started, clock = time.time(), time.perf_counter()
    try:
        returned = simulate(x.copy(), seed, call_id)
        value = float(returned) if isinstance(returned, float) else _number(returned)
        status, error = "ok", ""
        if not math.isfinite(value):
            status, error = "nonfinite", f"The simulator returned {value}."
    except CallFailed as failure:
        value, status, error = math.nan, failure.status, _shortened(str(failure))
    except (Exception, SystemExit) as exception:
        value, status, error = math.nan, "error", describe(exception)
    return Outcome(value, status, error, started, time.perf_counter() - clock)


def told(value: object, started: float) -> Outcome:
    """The outcome of a call that the user made."""

    def give(*_: object) -> object:
        if isinstance(value, Exception):
            raise value
        return value

    return call(give, np.empty(0), 0, 0)._replace(started=started, seconds=time.time() - started)


def describe(exception: BaseException) -> str:
    """The exception's own line, then its traceback without the frames that lead to the user's."""
    frames = exception.__traceback__
    while frames and frames.tb_next and _is_plumbing(frames.tb_frame.f_globals.get("__name__", "")):
        frames = frames.tb_next
    headline = f"{type(exception).__name__}: {exception}".splitlines()[0][:300]
    details = "".join(traceback.format_exception(type(exception), exception, frames))
    return _shortened(f"{headline}\n{details}".rstrip())


def _is_plumbing(module: str) -> bool:
    return module.startswith(("sasim.", "importlib."))


def _shortened(text: str) -> str:
    half = MAX_ERROR_CHARACTERS // 2
    return text if len(text) <= 2 * half else f"{text[:half]}\n[...]\n{text[-half:]}"


def _number(returned: object) -> float:
    if returned is None:
        what = "None. Does it end with a return statement?"
    elif isinstance(returned, str | bytes):
        what = f"text ({reprlib.repr(returned)}). Convert it with float()."
    elif isinstance(returned, complex | np.complexfloating):
        what = "a complex number."
    elif isinstance(returned, np.ndarray | list | tuple):
        items = returned.ravel() if isinstance(returned, np.ndarray) else returned
        if len(items) == 1:
            return _number(items[0])
        what = f"an array of {len(items)} values. Combine them into one cost."
    else:
        try:
            return float(returned)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            what = f"a {type(returned).__name__} ({reprlib.repr(returned)})."
    raise CallFailed("invalid", f"The simulator must return one number, but returned {what}")
