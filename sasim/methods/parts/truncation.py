"""Expanding truncations, and the coercive penalty."""

import math

import numpy as np

from sasim.errors import ExperimentError
from sasim.methods.parts.moments import squared_length
from sasim.methods.settings import Penalty, Truncation
from sasim.methods.state import Stateful
from sasim.space import Array, Space

# The default first radius, in sizes of each parameter: wide enough to catch only a divergence.
DEFAULT_RADIUS = 20.0


class ExpandingBall(Stateful):
    """Chen et al. (13)–(14). With no settings, the ball is the whole space."""

    saved = ("count", "inverse_size")

    def __init__(self, settings: Truncation | None, space: Space, size: Array) -> None:
        self.count = 0
        self.reset = space.start if settings is None else _reset_point(settings, space)
        self._geometric = settings is not None and settings.growth == "geometric"
        self._centre, self.inverse_size = space.start, 1 / size
        self._first_radius = math.inf if settings is None else DEFAULT_RADIUS * math.sqrt(space.dim)
        self._is_given = settings is not None and settings.radius is not None
        if settings is not None and settings.radius is not None:
            self._centre, self.inverse_size = np.zeros(space.dim), 1 / space.unit
            self._first_radius = settings.radius

    @property
    def radius(self) -> float:
        growth = 2.0 ** min(self.count, 900) if self._geometric else self.count + 1
        return self._first_radius * growth

    def widen(self, size: Array) -> None:
        """For sizes that have turned out larger. A ball with a given radius stays as it is."""
        if not self._is_given:
            self.inverse_size = np.minimum(self.inverse_size, 1 / size)

    def distance(self, x: Array) -> float:
        offset = (x - self._centre) * self.inverse_size
        return math.sqrt(squared_length(offset))


def _reset_point(settings: Truncation, space: Space) -> Array:
    if settings.reset is None:
        return space.start
    key, point = "method.truncation.reset", np.array(settings.reset)
    if point.ndim and point.size != len(space.names):
        raise ExperimentError(
            f"{key} has {point.size} numbers, but there are {len(space.names)} parameters.", key
        )
    point = np.broadcast_to(point, space.free.shape)
    outside = space.free & ((point < space.user_lower) | (point > space.user_upper))
    if outside.any():
        name = space.names[int(np.argmax(outside))]
        raise ExperimentError(f"{key} is outside the bounds of '{name}'. Move it inside.", key)
    return space.to_working(point)


def penalized(values: list[float], points: Array, penalty: Penalty, space: Space) -> list[float]:
    """Adds the squared distance from a ball about the origin (Dippon and Renz, section 5)."""
    beyond = np.maximum(np.sqrt(((points / space.unit) ** 2).sum(axis=1)) - penalty.radius, 0)
    return list(map(float, values + penalty.weight * beyond**2))
