"""The result of a run, and its form in result.json."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from sasim.errors import ExperimentError, RunDirectoryError
from sasim.log.directory import RESULT, replacing, versioned
from sasim.log.records import Array

if TYPE_CHECKING:
    from sasim.log.reader import Run

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Limits:
    """The interval for the optimum at a few levels: `low` and `high` have a row for each."""

    levels: tuple[float, ...]
    low: Array
    high: Array
    # The parameters' bounds (two rows), and which are integers.
    bounds: Array
    integer: np.ndarray
    # Halving the width takes 2 ** cost_exponent times the calls.
    cost_exponent: float

    def at(self, level: float) -> Array:
        scores = [NormalDist().inv_cdf((1 + p) / 2) for p in (*self.levels, level)]
        above = min(int(np.searchsorted(scores[:-1], scores[-1])), len(self.levels) - 1)
        share = (scores[-1] - scores[above - 1]) / (scores[above] - scores[above - 1])
        known = np.isfinite(self.low[-1]) & np.isfinite(self.high[-1])
        low, high = (
            np.clip((1 - share) * table[above - 1] + share * table[above], *self.bounds)
            for table in (np.where(known, self.low, 0), np.where(known, self.high, 0))
        )
        # Interpolation may leave a whole number off by a rounding error.
        low = np.where(self.integer, np.floor(low + 1e-9), np.minimum(low, self.low[0]))
        high = np.where(self.integer, np.ceil(high - 1e-9), np.maximum(high, self.high[0]))
        return np.where(known[:, None], np.column_stack([low, high]), UNBOUNDED)


@dataclass(eq=False)
class Result:
    """`x`, `fun`, `nfev`, `nit`, `success` and `message` are as in SciPy; see docs/python.md."""

    x: Array
    fun: float
    nfev: int
    nit: int
    success: bool
    message: str
    status: str
    names: list[str] = field(repr=False)
    fun_interval: tuple[float, float]
    improvement: float
    improvement_interval: tuple[float, float]
    interval_reason: str
    notes: list[str]
    _limits: Limits | None = field(default=None, repr=False)
    run_dir: Path | None = None
    _open: "Callable[[], Run] | None" = field(default=None, repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.names, self.x.tolist(), strict=True))

    @property
    def run(self) -> "Run":
        """The logs, from the run directory or from memory."""
        assert self._open
        return self._open()

    def interval(self, level: float = 0.95) -> Array:
        """(low, high) for each parameter of the true optimum; ±inf with `interval_reason`."""
        if not 0 < level < 1:
            raise ExperimentError(f"level is {level}, but must be between 0 and 1, such as 0.95.")
        return self._limits.at(level) if self._limits else np.tile(UNBOUNDED, (len(self.x), 1))

    def budget_for(self, halfwidth: float | Mapping[str, float]) -> int | None:
        """About the budget at which the 95% intervals are this narrow. None if one is unbounded."""
        excess = halfwidth_excess(self._limits, self.names, halfwidth)
        if self._limits is None or excess == math.inf:
            return None
        return max(1, math.ceil(self.nfev * excess**self._limits.cost_exponent))


def halfwidth_excess(
    limits: Limits | None, names: list[str], halfwidth: float | Mapping[str, float]
) -> float:
    """The largest ratio of a 95% half-width to the wanted one."""
    wanted = dict(halfwidth) if isinstance(halfwidth, Mapping) else dict.fromkeys(names, halfwidth)
    is_sound = all(0 < width < math.inf for width in wanted.values())
    if not wanted or set(wanted) - set(names) or not is_sound:
        raise ExperimentError(
            "The half-width must be a number above 0, or map parameter names to such numbers. "
            f"The parameters are: {', '.join(names[:20])}.",
            "stop.halfwidth",
        )
    if limits is None:
        return math.inf
    low, high = limits.at(0.95).T
    targets = np.array([wanted.get(name, math.inf) for name in names])
    # An integer's interval is rounded outward, so it never gets narrower than ±1.
    targets = np.where(limits.integer, np.maximum(targets, 1.0), targets)
    return float(np.max((high - low)[np.isfinite(targets)] / 2 / targets[np.isfinite(targets)]))


_PLAIN = ("nfev", "nit", "success", "message", "status", "names", "interval_reason", "notes")


def _strict(values: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they become null."""
    numbers = np.asarray(values, float)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]


def _filled(values: Any, missing: Any) -> Array:
    numbers = np.array(values, float)
    return np.where(np.isnan(numbers), missing, numbers)


def write_result(directory: Path, result: Result) -> None:
    numbers = ("x", "fun", "fun_interval", "improvement", "improvement_interval")
    content = {name: _strict(getattr(result, name)) for name in numbers}
    content |= {"interval": _strict(result.interval())} | {n: getattr(result, n) for n in _PLAIN}
    limits = result._limits
    content["limits"] = limits and {
        **{name: _strict(getattr(limits, name)) for name in ("levels", "low", "high", "bounds")},
        "integer": limits.integer.tolist(),
        "cost_exponent": limits.cost_exponent,
    }
    lines = [
        f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in versioned(content).items()
    ]
    with replacing(directory / RESULT) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def read_result(directory: Path) -> Result | None:
    try:
        content = json.loads((directory / RESULT).read_text(encoding="utf-8"))
        stored = content["limits"]
        limits = stored and Limits(
            tuple(stored["levels"]),
            _filled(stored["low"], -math.inf),
            _filled(stored["high"], math.inf),
            _filled(stored["bounds"], np.array(UNBOUNDED)[:, None]),
            np.array(stored["integer"]),
            stored["cost_exponent"],
        )
        intervals = ("fun_interval", "improvement_interval")
        fields = {name: content[name] for name in _PLAIN}
        fields |= {n: tuple(_filled(content[n], UNBOUNDED).tolist()) for n in intervals}
        fields |= {n: float(_filled(content[n], math.nan)) for n in ("fun", "improvement")}
        return Result(x=np.array(content["x"], float), _limits=limits, **fields)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise RunDirectoryError(
            f"{directory / RESULT} is damaged ({error}). sasim resume writes it again."
        ) from None
