"""The four kinds of journal record, as bytes. Nothing is a pickle."""

import io
import json
import re
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sasim.log import outputs
from sasim.log.frames import CHECKPOINT, ITERATION, OBSERVATION, STEP, frame
from sasim.log.outputs import Outputs

Array = NDArray[np.float64]
OBSERVATION_HEAD = struct.Struct("<qqqdddii")
ITERATION_HEAD = struct.Struct("<qqqdd")
# Added to the length of x when named outputs follow it.
HAS_OUTPUTS = 1 << 30
# Added to it too when x holds both sides of a match.
IS_MATCH = 1 << 29
_LENGTH, _STEP = struct.Struct("<Q"), struct.Struct("<qq?")


class Observation(NamedTuple):
    id: int
    iteration: int
    role: str
    x: Array
    seed: int
    value: float
    status: str
    error: str
    attempt: int
    started: float
    seconds: float
    worker: str
    outputs: Outputs | None = None


class Step(NamedTuple):
    """In the order of arrival: the method uses every call logged so far, and asks for more."""

    workers: int
    # It asks until so many calls are open.
    wanted: int
    # Whether the calls in flight have all taken unusually long.
    is_quiet: bool = False


def cause_of(error: str) -> str:
    """An error's first line. Lines that differ only in their numbers have one cause."""
    return re.sub(r"[-+]?\d[\d.e+-]*", "#", error.partition("\n")[0])


def observation_frame(row: tuple[Any, ...], is_match: bool = False) -> bytes:
    """Takes the fields of an `Observation`; a plain tuple is quicker to make."""
    (
        id_,
        iteration,
        role,
        x,
        seed,
        value,
        status,
        error,
        attempt,
        started,
        seconds,
        worker,
        named,
    ) = row
    size = len(x) + (HAS_OUTPUTS if named else 0) + IS_MATCH * is_match
    head = OBSERVATION_HEAD.pack(id_, iteration, seed, value, started, seconds, attempt, size)
    text = f"{role}\0{status}\0{worker}\0{error}".encode("utf-8", "replace")
    return frame(
        OBSERVATION, head + x.tobytes() + (outputs.encode(named) + text if named else text)
    )


def read_observation(payload: bytes) -> Observation:
    id_, iteration, seed, value, started, seconds, attempt, size = OBSERVATION_HEAD.unpack_from(
        payload
    )
    x = np.frombuffer(payload, "<f8", size % IS_MATCH, OBSERVATION_HEAD.size)
    named, (role, status, worker, error) = read_after_x(payload, OBSERVATION_HEAD.size + x.nbytes)
    return Observation(
        id_,
        iteration,
        role,
        x,
        seed,
        value,
        status,
        error,
        attempt,
        started,
        seconds,
        worker,
        named,
    )


def has_outputs(payload: bytes) -> bool:
    return payload[OBSERVATION_HEAD.size - 1] >= HAS_OUTPUTS >> 24


def is_match(payload: bytes) -> bool:
    return bool(payload[OBSERVATION_HEAD.size - 1] & IS_MATCH >> 24)


def read_after_x(payload: bytes, offset: int) -> tuple[Outputs | None, list[str]]:
    """An observation's outputs, and its role, status, worker and error."""
    named, offset = outputs.decode(payload, offset) if has_outputs(payload) else (None, offset)
    return named, payload[offset:].decode().split("\0", 3)


def iteration_frame(
    counts: tuple[int, int, int],
    step: float,
    span: float,
    x: Array,
    average: Array,
    gradient: Array,
) -> bytes:
    """`counts` are the iteration, the evaluations so far and the truncations so far."""
    head = ITERATION_HEAD.pack(*counts, step, span)
    return frame(ITERATION, head + x.tobytes() + average.tobytes() + gradient.tobytes())


def read_average(payload: bytes) -> Array:
    """An iteration's mean iterate."""
    vectors = np.frombuffer(payload, "<f8", offset=ITERATION_HEAD.size)
    average: Array = vectors.reshape(3, -1)[1].copy()
    return average


def leading_number(payload: bytes) -> int:
    """An observation's id, or an iteration's number."""
    return int.from_bytes(payload[:8], "little")


def step_frame(step: Step) -> bytes:
    return frame(STEP, _STEP.pack(*step))


def read_step(payload: bytes) -> Step:
    return Step(*_STEP.unpack(payload))


def checkpoint_frame(state: dict[str, Any]) -> bytes:
    """JSON, followed by its arrays in NumPy's .npy format."""
    arrays = io.BytesIO()

    def store(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a checkpoint cannot hold {type(value).__name__}")
        offset = arrays.tell()
        np.save(arrays, value, allow_pickle=False)
        return {"$array": offset}

    text = json.dumps(state, default=store, separators=(",", ":")).encode()
    return frame(CHECKPOINT, _LENGTH.pack(len(text)) + text + arrays.getvalue())


def read_checkpoint(payload: bytes) -> dict[str, Any]:
    end = _LENGTH.size + _LENGTH.unpack_from(payload)[0]
    arrays = io.BytesIO(payload[end:])

    def fetch(mapping: dict[str, Any]) -> object:
        if "$array" not in mapping:
            return mapping
        arrays.seek(mapping["$array"])
        return np.load(arrays, allow_pickle=False)

    state: dict[str, Any] = json.loads(payload[_LENGTH.size : end], object_hook=fetch)
    return state
