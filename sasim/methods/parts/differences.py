"""Gradient estimates from pairs of calls. A pair with a failed side is left out whole."""

import math
from abc import ABC, abstractmethod

import numpy as np

from sasim.methods.parts.directions import Directions
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

_SIGNS = np.array([[1.0], [-1.0]])
# Near a bound a one-sided perturbation shrinks, but only to this share: the noise grows with it.
SHORTEST = 0.5


class Differences(ABC):
    """Rows 2j and 2j + 1 of a design are the two sides of pair j."""

    roles: tuple[str, ...]
    shares_seed_with: tuple[int, ...]
    width: int
    # Random directions averaged in one estimate; infinite when every coordinate is measured.
    samples: float
    # The spans at which each direction is probed.
    spans = 1
    # The mean squared distance of the first pair's calls from the iterate, in spans.
    first_pair_squares: float

    def __init__(self, space: Space, seed: int) -> None:
        self.space, self.seed = space, seed

    @abstractmethod
    def design(self, x: Array, reach: Array, k: int) -> Array:
        """The points of iteration k, with `reach` the span in each coordinate."""

    @abstractmethod
    def gradient(self, points: Array, values: list[float], reach: Array, k: int) -> Array | None:
        """None when no pair is whole. Divides by true distances, which bounds may have cut."""

    def _admissible(self, points: Array, k: int) -> Array:
        points = self.space.clip(points)
        if self.space.has_integers:
            dither = stream(self.seed, Purpose.ROUNDING, k).random(points[::2].shape)
            points[::2], points[1::2] = self.space.rounded_apart(points[::2], points[1::2], dither)
        return points


class RandomizedDifferences(Differences):
    """Chen et al. (10) and (10′) when `simultaneous` (SPSA), else Wang and Chong (8) (RDKW)."""

    def __init__(
        self, space: Space, seed: int, directions: Directions, sides: int, simultaneous: bool
    ) -> None:
        super().__init__(space, seed)
        self.directions, self.sides, self.simultaneous = directions, sides, simultaneous
        self.samples, self.width = directions.count, 2 * directions.count
        self.roles = ("plus", "minus" if sides == 2 else "center") * directions.count
        self.shares_seed_with = tuple(row - row % 2 for row in range(self.width))
        self.first_pair_squares = space.dim * directions.mean_square * sides / 2
        self._signs = _SIGNS if sides == 2 else np.array([[1.0], [0.0]])
        self._shortens = sides == 1 and space.bounded

    def design(self, x: Array, reach: Array, k: int) -> Array:
        offsets = self._offsets(x, reach, k)
        if self._shortens and self.space.has_integers:
            # Rounding moves an integer's y₀ anyway, and its two sides must differ.
            room = np.minimum(np.abs(offsets), (self.space.upper - self.space.lower) / 2)
            inside = np.clip(x, self.space.lower + room, self.space.upper - room)
            x = np.where(self.space.integer, inside, x)[:, None]
        if self.width == 2:
            return self._admissible(x.ravel() + offsets * self._signs, k)
        return self._admissible((x + offsets[:, None] * self._signs).reshape(self.width, -1), k)

    def _offsets(self, x: Array, reach: Array, k: int) -> Array:
        offsets = self.directions.at(k) * reach
        if not self._shortens:
            return offsets
        # Alike for both signs, or the curvature would not average out of a one-sided difference.
        room = np.minimum(x - self.space.lower, self.space.upper - x)
        longest = np.maximum(room, SHORTEST * np.abs(offsets))
        return np.clip(offsets, -longest, longest)

    def _runs(self, points: Array, reach: Array, k: int) -> Array:
        """What each pair's rise is divided by."""
        runs: Array = points[::2] - points[1::2]
        if not self._shortens:
            return runs
        # Where a bound cuts one sign short, only the mean length of both leaves no bias.
        x = points[1::2]
        offsets = self._offsets(x, reach, k)
        mean = (self.space.clip(x + offsets) - self.space.clip(x - offsets)) / 2
        return np.where(self.space.integer, runs, mean)

    def gradient(self, points: Array, values: list[float], reach: Array, k: int) -> Array | None:
        runs = self._runs(points, reach, k)
        if self.width == 2 and self.simultaneous:
            rise = values[0] - values[1]
            return None if math.isnan(rise) else rise / runs[0]
        rises = np.subtract(values[::2], values[1::2])
        whole = ~np.isnan(rises)
        if not whole.any():
            return None
        runs = runs[whole]
        if self.simultaneous:
            slopes = rises[whole, None] / runs
        else:
            shares = self.directions.at(k)[whole] ** 2 / self.directions.mean_square
            lost_in_rounding = (runs == 0) & runs.any(axis=1, keepdims=True)
            slopes = rises[whole, None] * shares / np.where(lost_in_rounding, np.inf, runs)
        mean: Array = slopes.sum(axis=0) / len(slopes)
        return mean


class CoordinateDifferences(Differences):
    """Dippon and Renz (3.1). With the one node 1 it is the classical Kiefer–Wolfowitz estimate."""

    samples = math.inf

    def __init__(self, space: Space, seed: int, nodes: tuple[float, ...] = (1.0,)) -> None:
        super().__init__(space, seed)
        self.nodes, self.spans = np.array(nodes), len(nodes)
        self.first_pair_squares = nodes[0] ** 2
        self._shares = 2 * self.nodes * fabian_weights(nodes)
        per_coordinate = 2 * len(nodes)
        self.width = per_coordinate * space.dim
        self.roles = ("plus", "minus") * (self.width // 2)
        self.shares_seed_with = tuple(row - row % per_coordinate for row in range(self.width))
        self._rows = np.arange(self.width)
        self._columns = self._rows // per_coordinate

    def design(self, x: Array, reach: Array, k: int) -> Array:
        points = np.tile(x, (self.width, 1))
        offsets = reach[:, None, None] * self.nodes[:, None] * _SIGNS.T
        points[self._rows, self._columns] += offsets.ravel()
        return self._admissible(points, k)

    def gradient(self, points: Array, values: list[float], reach: Array, k: int) -> Array | None:
        moved = points[self._rows, self._columns]
        rises = np.subtract(values[::2], values[1::2]).reshape(self.space.dim, -1)
        failed = np.isnan(rises).any(axis=1)
        if failed.all():
            return None
        slopes = rises / (moved[::2] - moved[1::2]).reshape(rises.shape)
        return np.where(failed, 0.0, (slopes * self._shares).sum(axis=1))


def fabian_weights(nodes: tuple[float, ...]) -> Array:
    """The v with Σ v_j u_j^(2i−1) = δ_1i / 2: Lagrange's extrapolation to 0 in u²."""
    squares = [u * u for u in nodes]
    return np.array(
        [
            math.prod(other / (other - u * u) for other in squares if other != u * u) / (2 * u)
            for u in nodes
        ]
    )
