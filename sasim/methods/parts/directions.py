"""Sequences of perturbation directions, each a pure function of the seed and its position."""

import math

import numpy as np

from sasim.errors import ExperimentError
from sasim.methods.settings import Perturbation
from sasim.methods.streams import Purpose, stream
from sasim.space import Array, Space

# Making a generator costs as much as drawing this many numbers, so they are drawn in blocks.
_BLOCK_NUMBERS = 4096
_KEY = "method.perturbation"


class Directions:
    """`count` directions an iteration."""

    def __init__(self, kind: Perturbation, count: int, space: Space, seed: int) -> None:
        self.kind, self.count = kind, count
        self._dim, self._seed = space.dim, seed
        self._per_block = max(1, _BLOCK_NUMBERS // (count * space.dim))
        self._block_number = -1
        self._block: Array = np.empty(0)
        self._listed = np.empty(0) if isinstance(kind, str) else _checked_rows(kind, space)
        # ρ² of Wang and Chong (9).
        self.mean_square = 7 / 12 if kind == "segmented_uniform" else 1.0
        if self._listed.size:
            self.mean_square = float(np.mean(self._listed**2))

    def require_bounded_inverse(self) -> None:
        """SPSA divides by each component."""
        if self.kind in ("uniform", "spherical", "gaussian") or (self._listed == 0).any():
            what = f"{self.kind} directions" if isinstance(self.kind, str) else "these directions"
            raise ExperimentError(
                f"spsa divides by each component of a direction, and {what} have components at "
                "or near zero. Use method=rdkw with them, or give spsa the perturbation "
                "bernoulli, segmented_uniform or hadamard.",
                _KEY,
            )

    def at(self, k: int) -> Array:
        """The directions of iteration k = 1, 2, ..., one in each row."""
        number, place = divmod(k - 1, self._per_block)
        if number != self._block_number:
            rows = self._draw(number, self._per_block * self.count)
            self._block_number, self._block = number, rows.reshape(-1, self.count, self._dim)
        found: Array = self._block[place]
        return found

    def _draw(self, block: int, rows: int) -> Array:
        positions = block * rows + np.arange(rows)
        if self._listed.size:
            cycled: Array = self._listed[positions % len(self._listed)]
            return cycled
        if self.kind == "hadamard":
            return hadamard_rows(positions, self._dim)
        rng, shape = stream(self._seed, Purpose.DIRECTIONS, block), (rows, self._dim)
        if self.kind == "uniform":
            return rng.uniform(-math.sqrt(3), math.sqrt(3), shape)
        if self.kind == "gaussian":
            return rng.standard_normal(shape)
        if self.kind == "spherical":
            return unit_vectors(rng, *shape) * math.sqrt(self._dim)
        signs = rng.integers(2, size=shape) * 2.0 - 1.0
        return signs if self.kind == "bernoulli" else signs * rng.uniform(0.5, 1.0, shape)


def unit_vectors(rng: np.random.Generator, count: int, dim: int) -> Array:
    normal = rng.standard_normal((count, dim))
    vectors: Array = normal / np.sqrt((normal * normal).sum(axis=1, keepdims=True))
    return vectors


def hadamard_rows(positions: np.ndarray, dim: int) -> Array:
    """Rows of Sylvester's matrix without its constant column, which would bias one-sided sums."""
    shared_bits = np.bitwise_count(positions[:, None] & np.arange(1, dim + 1))
    rows: Array = 1.0 - 2.0 * (shared_bits & 1)
    return rows


def _checked_rows(rows: tuple[tuple[float, ...], ...], space: Space) -> Array:
    for i, row in enumerate(rows):
        if len(row) != len(space.names):
            raise ExperimentError(
                f"{_KEY}[{i}] has {len(row)} numbers, but there are {len(space.names)} "
                "parameters. Give one for each.",
                _KEY,
            )
    listed = np.array(rows).reshape(-1, len(space.names))[:, space.free]
    if not len(listed) or not listed.any(axis=1).all():
        raise ExperimentError(f"{_KEY} must list directions, none of them all zero.", _KEY)
    return listed


def latin_cells(rng: np.random.Generator, count: int, dim: int) -> Array:
    """A Latin hypercube from 0 to `count`: each column has one point in each unit cell."""
    cells = rng.permuted(np.tile(np.arange(count), (dim, 1)), axis=1).T
    return np.asarray(cells + rng.random(cells.shape))
