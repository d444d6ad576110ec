"""A call's named outputs: their bytes in the journal, and the shapes that they must keep."""

import struct

import numpy as np
from numpy.typing import NDArray

Outputs = dict[str, float | NDArray[np.float64]]
# Each output's length, or SCALAR.
Shapes = dict[str, int]
SCALAR = -1
_COUNTS = struct.Struct("<II")


def shapes_of(outputs: Outputs) -> Shapes:
    return {
        name: len(value) if isinstance(value, np.ndarray) else SCALAR
        for name, value in outputs.items()
    }


def mismatch(first: Shapes, shapes: Shapes) -> str:
    """Why a call fails, given the outputs of the first call that worked. Empty if it does not."""

    def words(length: int) -> str:
        return "is one number" if length == SCALAR else f"has the length {length}"

    for name, length in first.items():
        if name not in shapes:
            return f"The output '{name}' is missing, though the first call gave it."
        if shapes[name] != length:
            return (
                f"The output '{name}' {words(shapes[name])}, but in the first call it "
                f"{words(length)}."
            )
    return ""


def encode(outputs: Outputs) -> bytes:
    names, lengths = "\0".join(outputs).encode(), np.array(list(shapes_of(outputs).values()), "<i4")
    numbers = np.hstack(list(outputs.values()), dtype="<f8")
    return _COUNTS.pack(len(outputs), len(names)) + lengths.tobytes() + names + numbers.tobytes()


def decode(payload: bytes, offset: int) -> tuple[Outputs, int]:
    """The outputs that begin at `offset`, and where they end."""
    count, name_bytes = _COUNTS.unpack_from(payload, offset)
    lengths = np.frombuffer(payload, "<i4", count, offset + _COUNTS.size).tolist()
    offset += _COUNTS.size + 4 * count + name_bytes
    outputs: Outputs = {}
    for name, length in zip(
        payload[offset - name_bytes : offset].decode().split("\0"), lengths, strict=True
    ):
        numbers = np.frombuffer(payload, "<f8", abs(length), offset)
        outputs[name], offset = (
            float(numbers[0]) if length == SCALAR else numbers,
            offset + numbers.nbytes,
        )
    return outputs, offset


@np.errstate(all="ignore")
def mean_outputs(calls: list[Outputs | None]) -> Outputs:
    given, means = [named for named in calls if named], Outputs()
    for name, first in (given[0] if given else {}).items():
        alike = [o[name] for o in given if name in o and np.shape(o[name]) == np.shape(first)]
        mean = np.array(alike).mean(axis=0)
        means[name] = mean if mean.ndim else float(mean)
    return means
