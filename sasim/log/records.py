"""The three kinds of journal record, as bytes. Nothing is a pickle."""

import io
import json
import re
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sasim.log.frames import CHECKPOINT, ITERATION, OBSERVATION, frame

Array = NDArray[np.float64]
OBSERVATION_HEAD = struct.Struct("<qqqdddii")
ITERATION_HEAD = struct.Struct("<qqqdd")
_LENGTH = struct.Struct("<Q")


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


def cause_of(error: str) -> str:
    """An error's first line. Lines that differ only in their numbers have one cause."""
    return re.sub(r"[-+]?\d[\d.e+-]*", "#", error.partition("\n")[0])


def observation_frame(row: tuple[Any, ...]) -> bytes:
    """Takes the fields of an `Observation`; a plain tuple is quicker to make."""
    id_, iteration, role, x, seed, value, status, error, attempt, started, seconds, worker = row
    head = OBSERVATION_HEAD.pack(id_, iteration, seed, value, started, seconds, attempt, len(x))
    text = f"{role}\0{status}\0{worker}\0{error}".encode("utf-8", "replace")
    return frame(OBSERVATION, head + x.tobytes() + text)


def read_observation(payload: bytes) -> Observation:
    id_, iteration, seed, value, started, seconds, attempt, dim = OBSERVATION_HEAD.unpack_from(
        payload
    )
    x = np.frombuffer(payload, "<f8", dim, OBSERVATION_HEAD.size)
    role, status, worker, error = payload[OBSERVATION_HEAD.size + 8 * dim :].decode().split("\0", 3)
    return Observation(
        id_, iteration, role, x, seed, value, status, error, attempt, started, seconds, worker
    )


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
