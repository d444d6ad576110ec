"""Least squares for a Hessian H from second differences y₊ + y₋ − 2y₀ ≈ s′Hs."""

import functools
import math

import numpy as np

from sasim.space import Array


@functools.cache
def _layout(dim: int) -> tuple[np.ndarray, np.ndarray, Array]:
    rows, columns = np.triu_indices(dim)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


def unknowns(dim: int) -> int:
    return dim * (dim + 1) // 2


def features(offsets: Array) -> Array:
    """Rows whose product with the packed H is s′Hs. The packing keeps the Frobenius norm."""
    rows, columns, factors = _layout(offsets.shape[1])
    packed: Array = offsets[:, rows] * offsets[:, columns] * factors
    return packed


def unpack(packed: Array, dim: int) -> Array:
    rows, columns, factors = _layout(dim)
    matrix = np.empty((*packed.shape[:-1], dim, dim))
    matrix[..., rows, columns] = matrix[..., columns, rows] = packed / factors
    return matrix


def compose(vectors: Array, values: Array) -> Array:
    """The symmetric matrix with these eigenvectors and eigenvalues."""
    return (vectors * values) @ vectors.T
