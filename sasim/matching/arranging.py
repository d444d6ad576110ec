"""What a simulator returned, as named outputs in the order of the data."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sasim.errors import suggestion
from sasim.matching.keys import AS_TEXT, Columns, has_an_order, readings, shown
from sasim.matching.labels import is_default, labels_of
from sasim.matching.rows import NOWHERE, interpolated, same_rows
from sasim.observed import Keys, Observed, Series, Unmatched, require_output

OTHER_KEYS = (
    "Make the keys agree. To take the simulator's values between its own keys, set interpolate: "
    "true; to leave data out, set window."
)
OTHER_FORM = (
    "They are of different kinds. If both are dates, give the form of those that were not "
    "recognized, as in date_format: '%d/%m/%y' or simulator_date_format: '%Y%m%d'."
)


def arranged(observed: Observed, returned: Any) -> dict[str, Any]:
    every = observed.all_series
    sources = list(dict.fromkeys(series.source for series in every))
    if hasattr(returned, "columns"):
        returned = {str(name): returned[name] for name in returned.columns}
    if not isinstance(returned, Mapping):
        keys = every[0].keys
        if len(sources) > 1 or (keys and not keys.are_labels and not labels_of(returned)):
            raise Unmatched(
                f"The simulator returned {reprlib.repr(returned)}, but the data need a dict "
                f"with the outputs {', '.join(sources)} and any keys."
            )
        returned = {sources[0]: returned}
    outputs = dict(returned)
    for series in every:
        require_output(series.source, returned)
        if series.keys:
            for name in series.keys.names:
                is_an_output = series.keys.are_labels and _is_numeric(returned.get(name))
                if not is_an_output:
                    outputs.pop(name, None)
        # Without its keys it means little, and its length may vary from call to call.
        if series.keys and not series.keys.are_labels:
            outputs.pop(series.source, None)
    for name in outputs.keys() - set(sources):
        if np.ndim(outputs[name]) == 1 and np.asarray(outputs[name]).dtype.kind in "MU":
            raise Unmatched(
                f"The simulator's '{name}' does not hold numbers. To match its values to the data "
                f"by it, give the data key: {name}. Otherwise leave it out."
            )
    return outputs | {s.output: in_order(s, returned[s.source], returned) for s in every}


def in_order(series: Series, simulated: Any, columns: Mapping[str, Any]) -> Any:
    """The simulated value for each observed one. `columns` may hold its keys."""
    own_keys = series.keys and _own_keys(series, series.keys, simulated, columns)
    if series.keys and own_keys:
        simulated = _by_keys(series, series.keys, _numbers(series, simulated), own_keys)
    elif np.ndim(simulated) > 1:
        _check_shape(series, np.shape(simulated))
        simulated = np.ravel(simulated)
    if np.iscomplexobj(simulated) and not series.is_complex:
        raise Unmatched(
            f"The simulator's '{series.source}' is complex, but its data are real. Return its "
            "size or its real part, or give complex data."
        )
    if series.is_complex:
        numbers = _numbers(series, simulated)
        return np.concatenate([numbers.real, np.where(np.isnan(numbers), np.nan, numbers.imag)])
    return simulated


def open_order(whose: str, options: list[Columns], key: str) -> str:
    """The question for dates that can be read in two ways."""
    first, second = options
    rows = np.flatnonzero(np.any([a != b for a, b in zip(first, second, strict=True)], axis=0))
    return (
        f"{whose} dates may have the day first ({shown(first, rows, 3)}) or the month first "
        f"({shown(second, rows, 3)}). Say which, as in {key}: '%d/%m/%Y' or '%m/%d/%Y %H:%M'."
    )


def _is_numeric(column: Any) -> bool:
    return np.asarray(column).dtype.kind in "biuf"


def _numbers(series: Series, simulated: Any) -> np.ndarray:
    try:
        is_complex = series.is_complex or np.iscomplexobj(simulated)
        return np.ravel(np.asarray(simulated, complex if is_complex else float))
    except (TypeError, ValueError):
        raise Unmatched(
            f"The simulator's '{series.source}' is {reprlib.repr(simulated)}, but must be numbers."
        ) from None


def _check_shape(series: Series, shape: tuple[int, ...]) -> None:
    own, wanted = ([n for n in each if n != 1] for each in (shape, series.shape))
    if min(len(own), len(wanted)) > 1 and own != wanted:
        how = "Transpose one of them." if own == wanted[::-1] else "Give both the same shape."
        raise Unmatched(
            f"The simulator's '{series.source}' has the shape {shape}, but its data have "
            f"{series.shape}. {how}"
        )


def _own_keys(series: Series, keys: Keys, simulated: Any, columns: Mapping[str, Any]) -> list[Any]:
    labels = labels_of(simulated)
    named = labels | {n: c for n, c in columns.items() if n in keys.names}
    missing = [name for name in keys.names if name not in named]
    unnamed = list(labels.values()) if missing and len(labels) == len(keys.columns) else []
    if keys.are_labels:
        return unnamed if missing else [named[name] for name in keys.names]
    if unnamed and not is_default(readings(unnamed)[0]):
        return unnamed
    if missing:
        raise Unmatched(
            f"'{series.output}' is matched to its data by the key '{missing[0]}', which the "
            f"simulator does not return. {suggestion(missing[0], map(str, columns))} If the "
            f"simulator has another name for it, write key: {{{missing[0]}: THAT_NAME}}."
        )
    return [named[name] for name in keys.names]


def _by_keys(series: Series, keys: Keys, values: np.ndarray, own_keys: list[Any]) -> np.ndarray:
    for name, column in zip(keys.names, own_keys, strict=False):
        if np.size(column) != len(values) or not len(values):
            raise Unmatched(
                f"The simulator returned {len(values):,} values of '{series.source}' "
                f"and {np.size(column):,} of its key '{name}'. Return one key for each value."
            )
    data, own = keys.columns, _reading(series, keys, own_keys)
    wanted, by = series.present[: len(data[0])], ", ".join(keys.names)
    if keys.interpolate:
        return _between(series, data, own, values)
    rows, counts = same_rows(data, own) if len(data) == len(own) else (0 * wanted + NOWHERE,) * 2
    missing, twice = (np.flatnonzero(wanted & each) for each in (rows == NOWHERE, counts > 1))
    if keys.are_labels and _goes_by_position(data, own, bool(missing.size)):
        return values
    if twice.size:
        raise Unmatched(
            f"The simulator's '{series.source}' has several values for the {by} "
            f"{shown(data, twice)}. Add a second key column that tells them apart."
        )
    if missing.size:
        how = " To match them by position, give the data as a plain array." * keys.are_labels
        raise Unmatched(
            f"The simulator's '{series.source}' has no value for {len(missing):,} of the "
            f"observed keys ({by}): {shown(data, missing)}. Its own are: {shown(own)}. "
            f"{OTHER_KEYS if _are_alike(data, own) else OTHER_FORM}{how}"
        )
    return np.asarray(np.append(values, np.nan)[rows])


def _goes_by_position(data: Columns, own: Columns, are_missing: bool) -> bool:
    """Labels that are the same need no sorting, and mere row numbers are no labels."""
    if len(data) == len(own) and all(map(np.array_equal, data, own)):
        return True
    is_reordered = not are_missing and len(data[0]) == len(own[0])
    return not is_reordered if is_default(data) else is_default(own) and are_missing


def _are_alike(data: Columns, own: Columns) -> bool:
    return len(data) == len(own) and data[-1].dtype == own[-1].dtype


def _between(series: Series, data: Columns, own: Columns, values: np.ndarray) -> np.ndarray:
    is_alike = _are_alike(data, own)
    found = interpolated(data, own, values) if is_alike else np.full(len(data[0]), np.nan)
    if np.isnan(found[series.present[: len(found)]]).all():
        raise Unmatched(
            f"None of the data for '{series.output}' lies within what the simulator returned. "
            f"The data's keys are {shown(data)}, and the simulator's are {shown(own)}. "
            + ("Check the simulated period." if is_alike else OTHER_FORM)
        )
    return found


def _reading(series: Series, keys: Keys, own_keys: list[Any]) -> Columns:
    """The simulator's keys. Of two readings, the one that meets more of the data is meant."""
    data, is_text = keys.columns, keys.date_format == AS_TEXT
    if is_text or (len(data_options := _options_of(data)) > 1):
        own = readings(own_keys, AS_TEXT)[0]
        if is_text or (len(own) == len(data) and all(map(np.array_equal, own, data))):
            return own
        raise Unmatched(
            open_order(f"In the data for '{series.output}', the", data_options, "date_format")
        )
    options = readings(own_keys, keys.simulator_date_format)
    if keys.date_format and [c.dtype for c in options[0]] != [c.dtype for c in data]:
        options = readings(own_keys, keys.date_format)
    if len(options) == 1 or len(options[0]) != len(data):
        return options[0]
    if keys.interpolate:
        met = [np.isfinite(interpolated(data, own, np.ones(len(own[0])))).sum() for own in options]
    else:
        met = [np.sum(same_rows(data, own)[0] != NOWHERE) for own in options]
    # A span that is misread may well be wider, so that meeting more says nothing for it.
    if min(met) and (keys.interpolate or met[0] == met[1]):
        whose = f"In the simulator's '{series.source}', the"
        raise Unmatched(open_order(whose, options, "simulator_date_format"))
    return options[int(np.argmax(met))]


def _options_of(data: Columns) -> list[Columns]:
    """Dates whose order is open are kept as text."""
    return [data] if all(map(has_an_order, data)) else readings(data)
