"""The parameters: names, bounds, integers and scales.

Methods see working coordinates: the parameters that are free to move, with logarithms taken where
the user asked for a log scale. The simulator and the logs see the user's own.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sasim.errors import ExperimentError
from sasim.schema import Finite, Positive

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_PARAMETERS = 1_000_000
# On a log scale, exp() of anything within this stays finite and above zero.
_LOG_LIMIT = 690.0


@dataclass(frozen=True)
class Parameter:
    start: Finite
    min: float | None = None
    max: float | None = None
    integer: bool = False
    fixed: bool = False
    scale: Positive | None = None
    log: bool = False

    def check(self, name: str) -> None:
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        if low > high:
            problem = f"has min {low:.12g} above its max {high:.12g}. Swap them"
        elif not low <= self.start <= high:
            problem = (
                f"starts at {self.start:.12g}, outside its bounds [{low:.12g}, {high:.12g}]. "
                "Move the start or widen the bounds"
            )
        elif self.integer and self.start != round(self.start):
            problem = f"is an integer but starts at {self.start:.12g}. Give a whole number"
        elif self.log and (self.start <= 0 or -math.inf < low < 0):
            problem = "has a log scale, which needs a start above 0 and no negative min"
        else:
            return
        raise ExperimentError(f"Parameter '{name}' {problem}.", f"parameters.{name}")


class Space:
    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not 1 <= len(parameters) <= MAX_PARAMETERS:
            raise ExperimentError(
                f"There are {len(parameters):,} parameters. Give from 1 to {MAX_PARAMETERS:,}.",
                "parameters",
            )
        for name, parameter in parameters.items():
            parameter.check(name)
        self.parameters = dict(parameters)
        self.names = list(parameters)
        listed = list(parameters.values())
        self.user_start = np.array([p.start for p in listed])
        self.user_integer = np.array([p.integer for p in listed])
        low = np.array([-math.inf if p.min is None else p.min for p in listed])
        high = np.array([math.inf if p.max is None else p.max for p in listed])
        logarithmic = np.array([p.log for p in listed])
        fixed = np.array([p.fixed for p in listed])
        low = np.where(logarithmic & (low <= 0), np.where(self.user_integer, 1.0, 0.0), low)
        low = np.where(self.user_integer, np.ceil(low), low)
        high = np.where(self.user_integer, np.floor(high), high)
        self.user_lower = np.where(fixed, self.user_start, low)
        self.user_upper = np.where(fixed, self.user_start, high)
        self.free: Mask = self.user_lower < self.user_upper
        if not self.free.any():
            raise ExperimentError(
                "Every parameter is fixed, so there is nothing to optimize. Give one a range.",
                "parameters",
            )

        self.dim = int(self.free.sum())
        self.integer: Mask = self.user_integer[self.free]
        self.log: Mask = logarithmic[self.free]
        self.has_integers = bool(self.integer.any())
        self._has_logs = bool(self.log.any())
        self._is_identity = self.dim == len(listed) and not self._has_logs
        self.start = self.to_working(self.user_start)
        self.lower = self.to_working(self.user_lower)
        self.upper = self.to_working(self.user_upper)
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        given = np.array([p.scale or math.nan for p in listed])[self.free]
        self.unit = np.where(np.isnan(given), 1.0, given)
        self.has_range, natural = self._natural_size()
        self.size = np.where(np.isnan(given), natural, given)
        # Where only the start speaks for a size, it may be far off.
        self.size_is_guess: Mask = np.isnan(given) & ~self.has_range & ~self.log

    def started_at(self, x: Array) -> "Space":
        """The same parameters, with the same sizes, from another start in the user's units."""
        moved = copy.copy(self)
        moved.start = self.rounded(self.clip(self.to_working(x)))
        is_exact = np.allclose(self.to_callable(moved.start), x, rtol=1e-14, atol=0)
        moved.user_start = x if is_exact else self.to_callable(moved.start)
        return moved

    def _natural_size(self) -> tuple[Mask, Array]:
        """Whether there is a range; and a quarter of it, else the size of the start, else 1."""
        with np.errstate(over="ignore"):
            quarter = (self.upper - self.lower) / 4
        magnitude = np.where(self.log | (self.start == 0), 1.0, np.abs(self.start))
        # People write 1e9 or 1e300 for "no bound".
        is_range = np.isfinite(quarter) & (quarter < 1e4 * np.maximum(magnitude, 1.0))
        size = np.where(is_range, quarter, magnitude)
        return is_range, np.where(self.integer & ~self.log, np.maximum(size, 1.0), size)

    def to_working(self, x: Array) -> Array:
        return self._logged(x[..., self.free])

    def to_user(self, z: Array) -> Array:
        """Integers keep their fractions: this is for iterates."""
        if self._is_identity:
            return z
        x = np.tile(self.user_start, (*z.shape[:-1], 1))
        x[..., self.free] = self._unlogged(z)
        return np.clip(x, self.user_lower, self.user_upper)

    def to_callable(self, z: Array) -> Array:
        """Points at which the simulator may be called: inside the bounds, integers whole."""
        x = self.to_user(z)
        if self.has_integers:
            x = np.where(self.user_integer, np.rint(x) + 0.0, x)
        return np.minimum(np.maximum(x, self.user_lower), self.user_upper) if self.bounded else x

    def gradient_to_user(self, gradient: Array, z: Array) -> Array:
        if self._is_identity:
            return gradient
        full = np.zeros(self.free.size)
        full[self.free] = gradient / np.where(self.log, self._unlogged(z), 1.0)
        return full

    def clip(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper) if self.bounded else z

    def rounded(self, z: Array, dither: Array | float = 0.5) -> Array:
        """Rounds the integers. A uniform `dither` makes the mean of the result equal to `z`."""
        if not self.has_integers:
            return z
        # The small term keeps exp(log(n)) from falling to n - 1.
        whole = self._logged(np.floor(self._unlogged(z) + dither + 1e-9))
        return self.clip(np.where(self.integer, whole, z))

    def rounded_apart(self, plus: Array, minus: Array, dither: Array) -> tuple[Array, Array]:
        """Rounds the integers of each pair so that sides which differ still do."""
        first, second = self._unlogged(plus), self._unlogged(minus)
        half = np.sign(first - second) * np.maximum(np.abs(first - second) / 2, 0.5)
        margin = np.where(half == 0, 0.0, 0.5)
        low, high = self.user_lower[self.free] + margin, self.user_upper[self.free] - margin
        middle = np.minimum(np.maximum((first + second) / 2, low), high)
        first, second = (self._logged(np.floor(middle + s * half + dither)) for s in (1, -1))
        return (
            self.clip(np.where(self.integer, first, plus)),
            self.clip(np.where(self.integer, second, minus)),
        )

    def moved(self, z: Array, whole_units: Array) -> Array:
        """`z` with each coordinate moved by so many of the user's units, inside the bounds."""
        shifted = self._logged(self._unlogged(z) + whole_units)
        return self.clip(np.where(whole_units == 0, z, shifted))

    def describe(self) -> dict[str, dict[str, Any]]:
        """The parameters as an experiment file writes them."""
        return {
            name: {k: v for k, v in vars(p).items() if v is not None and v is not False}
            for name, p in self.parameters.items()
        }

    def _logged(self, x: Array) -> Array:
        if not self._has_logs:
            return x
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log(np.maximum(x, 0.0)), x)

    def _unlogged(self, z: Array) -> Array:
        if not self._has_logs:
            return z
        return np.where(self.log, np.exp(np.clip(z, -_LOG_LIMIT, _LOG_LIMIT)), z)
