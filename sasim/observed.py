"""Observed data, and how a simulator's outputs are set beside them."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sasim.errors import suggestion

Array = NDArray[np.float64]
Loss = Literal["squares", "huber", "cauchy"]
Key = tuple[float | str, ...]
# The name of the array that a simulator returns without one.
UNNAMED = "output"
# The start counts as a measurement of each parameter with a standard deviation of two sizes.
DEFAULT_PRIOR = 0.25


class Unmatched(Exception):
    """The simulator's outputs cannot be set beside the data."""


def key_of(cells: Sequence[Any]) -> Key:
    """7, '7' and '7.00' are one key, and so are 0.3 and 0.1 + 0.2."""

    def part(cell: Any) -> float | str:
        try:
            number = float(cell)
        except (TypeError, ValueError):
            return str(cell).strip()
        is_plain = math.isfinite(number) and "_" not in str(cell)
        return float(f"{number:.14g}") if is_plain else str(cell).strip()

    return tuple(map(part, cells))


def shown_keys(keys: Sequence[Key], most: int = 5) -> str:
    words = ["/".join(p if isinstance(p, str) else f"{p:.14g}" for p in key) for key in keys[:most]]
    return ", ".join(words) + ", ..." * (len(keys) > most)


@dataclass(frozen=True, eq=False)
class Series:
    """The data for one output. A gap is NaN."""

    output: str
    values: Array
    sigma: Array | None = None
    loss: Loss = "squares"
    # The simulator's key columns, and the key of each value.
    key_columns: tuple[str, ...] = ()
    keys: tuple[Key, ...] = ()
    # For each value, the indices of the parameters on which it may depend.
    depends_on: tuple[tuple[int, ...], ...] | None = None

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        return np.isfinite(self.values)

    def in_order(self, simulated: Any, columns: Mapping[str, Any]) -> Array:
        """The simulated value for each observed key."""
        for name in self.key_columns:
            if name not in columns:
                raise Unmatched(
                    f"'{self.output}' is matched to its data by the key '{name}', which the "
                    f"simulator does not return. {suggestion(name, map(str, columns))}"
                )
            if np.size(columns[name]) != np.size(simulated):
                raise Unmatched(
                    f"The simulator returned {np.size(simulated):,} values of '{self.output}' "
                    f"but {np.size(columns[name]):,} of its key '{name}'. Return one for each."
                )
        listed = (np.ravel(np.asarray(columns[name], object)) for name in self.key_columns)
        own = [key_of(cells) for cells in zip(*listed, strict=True)]
        rows = {key: row for row, key in enumerate(own)}
        wanted = {key for key, seen in zip(self.keys, self.present, strict=True) if seen}
        by = ", ".join(self.key_columns)
        if twice := [key for row, key in enumerate(own) if rows[key] != row and key in wanted]:
            raise Unmatched(
                f"The simulator's '{self.output}' has several values for the {by} "
                f"{shown_keys(list(dict.fromkeys(twice)))}. Add a second key column that tells "
                "them apart."
            )
        if missing := [key for key in self.keys if key in wanted and key not in rows]:
            raise Unmatched(
                f"The simulator's '{self.output}' has no value for {len(missing):,} of the "
                f"observed keys ({by}): {shown_keys(missing)}. Its own are: {shown_keys(own)}. "
                "Make the keys agree, or remove those rows from the data."
            )
        values = np.append(np.ravel(simulated), math.nan)
        return np.asarray(values[[rows.get(key, -1) for key in self.keys]])


@dataclass(frozen=True, eq=False)
class Observed:
    """Vectors here have an entry for each value that is present, one series after the other."""

    series: tuple[Series, ...]
    prior: float = DEFAULT_PRIOR

    @property
    def has_own_prior(self) -> bool:
        """The default only steadies the search. A prior that the user chose is part of the goal."""
        return self.prior != DEFAULT_PRIOR

    @cached_property
    def values(self) -> Array:
        return np.concatenate([series.values[series.present] for series in self.series])

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([0, *(series.present.sum() for series in self.series)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def given_sigma(self) -> Array:
        """1 where there is none."""
        sigmas = [np.ones(len(s.values)) if s.sigma is None else s.sigma for s in self.series]
        return np.concatenate(
            [sigma[s.present] for sigma, s in zip(sigmas, self.series, strict=True)]
        )

    def residuals(self, outputs: Mapping[str, Any]) -> Array:
        """Simulated less observed."""
        found = []
        for series in self.series:
            self._require_output(series, outputs)
            simulated = np.ravel(outputs[series.output])
            if len(simulated) != len(series.values):
                raise Unmatched(
                    f"The simulator's '{series.output}' has {len(simulated):,} values "
                    f"({_first(simulated)}), but its data have {len(series.values):,} "
                    f"({_first(series.values)}). Give as many of each, with NaN for a gap in the "
                    "data, or match them by a key."
                )
            found.append(simulated[series.present])
        return np.asarray(np.concatenate(found) - self.values)

    @np.errstate(over="ignore", invalid="ignore")
    def sum_of_squares(self, residuals: Array) -> float:
        return float(np.sum((residuals / self.given_sigma) ** 2))

    def arranged(self, returned: Any) -> Any:
        """What a simulator returned, as named outputs in the order of the data."""
        if hasattr(returned, "columns"):
            returned = {str(name): np.asarray(returned[name]) for name in returned.columns}
        if not isinstance(returned, Mapping):
            if len(self.series) > 1 or self.series[0].keys:
                raise Unmatched(
                    f"The simulator returned {reprlib.repr(returned)}, but the data need a dict "
                    f"with the outputs {', '.join(s.output for s in self.series)} and any keys."
                )
            returned = {self.series[0].output: returned}
        outputs = dict(returned)
        for series in self.series:
            self._require_output(series, returned)
            simulated = returned[series.output]
            if series.keys:
                simulated = series.in_order(simulated, returned)
                outputs = {n: v for n, v in outputs.items() if n not in series.key_columns}
            outputs[series.output] = np.ravel(simulated) if np.ndim(simulated) > 1 else simulated
        return outputs

    @staticmethod
    def _require_output(series: Series, outputs: Mapping[str, Any]) -> None:
        if series.output not in outputs:
            how = " Give the data as a dict with the same names." * (series.output == UNNAMED)
            raise Unmatched(
                f"There are data for '{series.output}', but the simulator has no such output. "
                f"{suggestion(series.output, map(str, outputs))}{how}"
            )


def _first(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values[:3]) + ", ..." * (len(values) > 3)
