"""The `fit` section: observed data, from arrays or CSV files."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sasim.errors import ExperimentError, suggestion
from sasim.experiment.data_file import DataFile
from sasim.observed import Key, Loss, Observed, Series, key_of, shown_keys
from sasim.schema import parse, wrong
from sasim.space import Array


@dataclass(frozen=True)
class _Entry:
    """The data for one output: `values`, or a `column` of a `file`."""

    values: Any = None
    file: str | None = None
    column: str | None = None
    # A column, several, or a mapping from the data's columns to the simulator's.
    key: str | tuple[str, ...] | dict[str, str] | None = None
    keys: Any = None
    # A number, one for each value, or the name of a column.
    sigma: Any = None
    loss: Loss = "squares"
    depends_on: Any = None


def read_observed(data: Any, prior: float, names: list[str], folder: Path) -> Observed:
    if not isinstance(data, Mapping) or not data:
        raise wrong("fit", data, "a mapping such as {counts: {file: measured.csv, column: count}}")
    series = []
    for output, given in data.items():
        where = f"fit.{output}"
        given = (
            given
            if isinstance(given, Mapping)
            else {"file" if isinstance(given, str) else "values": given}
        )
        entry = parse(_Entry, given, where)
        try:
            series.append(_series(str(output), entry, names, folder))
        except ExperimentError as error:
            raise ExperimentError(f"{where}: {error}", where) from None
    return Observed(tuple(series), prior)


def described(observed: Observed) -> dict[str, Any]:
    """As config.yaml holds them, so that the run no longer depends on their files."""

    def listed(values: Array) -> list[float | None]:
        return [value if math.isfinite(value) else None for value in values.tolist()]

    found: dict[str, Any] = {}
    for series in observed.series:
        entry = found[series.output] = {"values": listed(series.values), "loss": series.loss}
        if series.sigma is not None:
            is_one = (series.sigma == series.sigma[0]).all()
            entry["sigma"] = float(series.sigma[0]) if is_one else listed(series.sigma)
        if series.keys:
            entry |= {"key": list(series.key_columns), "keys": list(map(list, series.keys))}
        if series.depends_on is not None:
            entry["depends_on"] = list(map(list, series.depends_on))
    return found


def _series(output: str, entry: _Entry, names: list[str], folder: Path) -> Series:
    if (entry.file is None) == (entry.values is None):
        raise ExperimentError("give the data either as values or as a file with a column.")
    key = entry.key or ()
    key = key if isinstance(key, dict) else {c: c for c in ([key] if isinstance(key, str) else key)}
    values, sigma, keys, depends_on = entry.values, entry.sigma, entry.keys, entry.depends_on
    if entry.file is not None:
        column = entry.column or output
        named = [
            name
            for name in (column, sigma)
            if isinstance(name, str) and (name is column or not _is_number(name))
        ]
        table = DataFile(folder / Path(entry.file).expanduser(), named, list(key))
        values, keys = table.numbers(column), table.keys() if key else None
        sigma = table.numbers(sigma) if len(named) > 1 else sigma
        depends_on = table.texts(depends_on) if isinstance(depends_on, str) else depends_on
    values = _numbers("values", values)
    if not np.isfinite(values).any():
        raise ExperimentError(
            f"none of its {len(values):,} observed values is a number. Give at least one."
        )
    if np.isinf(values).any():
        raise ExperimentError(
            f"value {np.argmax(np.isinf(values)) + 1} is infinite. For a gap, give NaN."
        )
    found_keys = _keys(keys, len(key), len(values))
    return Series(
        output,
        values,
        None if sigma is None else _sigma(sigma, values, found_keys),
        entry.loss,
        tuple(key.values()),
        found_keys,
        _dependencies(depends_on, len(values), names),
    )


def _is_number(text: str) -> bool:
    return isinstance(key_of([text])[0], float)


def _numbers(name: str, given: Any) -> Array:
    try:
        return np.array(given, float).ravel()
    except (TypeError, ValueError):
        raise wrong(name, given, "a number or a list of numbers") from None


def _require_length(name: str, length: int, count: int) -> None:
    if length != count:
        raise ExperimentError(
            f"there are {count:,} observed values, but {name} has {length:,} entries. Give one "
            f"for each."
        )


def _sigma(given: Any, values: Array, keys: tuple[Key, ...]) -> Array:
    sigma = _numbers("sigma", given)
    _require_length("sigma", len(values) if len(sigma) == 1 else len(sigma), len(values))
    bad = np.flatnonzero(np.isfinite(values) & ~((sigma > 0) & (sigma < math.inf)))
    if len(bad):
        which = f" for {shown_keys([keys[bad[0]]]) if keys else f'value {bad[0] + 1}'}" * (
            len(sigma) > 1
        )
        raise ExperimentError(
            f"sigma is {sigma[bad[0] % len(sigma)]:g}{which}, but must be above 0. It is the "
            f"standard "
            "deviation of the data's noise. Leave it out to have it estimated."
        )
    return np.broadcast_to(sigma, values.shape).copy()


def _keys(given: Any, columns: int, count: int) -> tuple[Key, ...]:
    if bool(columns) != isinstance(given, list | tuple):
        raise ExperimentError(
            "key names the simulator's key, and keys lists that of each value. Give both or "
            "neither."
        )
    keys = tuple(key_of(key if isinstance(key, list | tuple) else [key]) for key in given or ())
    _require_length("keys", len(keys) if columns else count, count)
    return keys


def _dependencies(given: Any, count: int, names: list[str]) -> tuple[tuple[int, ...], ...] | None:
    """Each row lists the names or the indices of parameters."""
    if given is None:
        return None
    if not isinstance(given, list | tuple):
        raise wrong("depends_on", given, "a column's name, or a list of parameters for each value")
    _require_length("depends_on", len(given), count)
    indices: dict[Any, int] = {key: i for i, name in enumerate(names) for key in (name, i)}
    rows = [
        row
        if isinstance(row, list | tuple)
        else [row]
        if row in indices
        else re.findall(r"[^\s,;|]+", str(row))
        for row in given
    ]
    for name in (
        name
        for row in rows
        for name in row
        if not isinstance(name, str | int) or name not in indices
    ):
        raise ExperimentError(
            f"depends_on names '{name}', which is no parameter. {suggestion(str(name), names)}"
        )
    return tuple(tuple(sorted({indices[name] for name in row})) for row in rows)
