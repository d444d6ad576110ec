"""The papers' limit laws and mean squared errors, for a minimum with a positive definite Hessian.

In Dippon and Renz's notation: A is `hessian`, S is `noise`, b is `bias`, and c scales the span.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sasim.errors import ExperimentError
from sasim.methods.parts.differences import fabian_weights
from sasim.space import Array

__all__ = [
    "Law",
    "Terms",
    "averaged_law",
    "averaged_mse",
    "basic_mse",
    "best_span",
    "fabian_terms",
    "last_iterate_law",
    "newton_mse",
    "spsa_terms",
]


class Law(NamedTuple):
    mean: Array
    covariance: Array


class Terms(NamedTuple):
    """What a gradient estimate contributes to the limit: b, S and the smoothness p."""

    bias: Array
    noise: Array
    p: int


def _square(hessian: ArrayLike) -> Array:
    matrix = np.atleast_2d(np.asarray(hessian, float))
    if matrix.shape[0] != matrix.shape[1] or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ExperimentError(
            "hessian must be a positive definite matrix. For a maximum, negate it."
        )
    return matrix


def _require(holds: bool, condition: str) -> None:
    if not holds:
        raise ExperimentError(f"The limit exists only for {condition}.")


def last_iterate_law(
    hessian: ArrayLike,
    *,
    a: float,
    gamma: float,
    variance: float = 1.0,
    weights: Sequence[float] = (1.0,),
    inverse_square: float = 1.0,
) -> Law:
    """Chen et al., Theorem 4: the law of a_n^(γ − 1/2)·(x_n − x*) for a_n = a/n and c_n = a_n^γ.

    The noise of a pair, (ξ₊ − ξ₋)/2 or one-sided ξ₊ − ξ₀, is Σ weights_i·w_(n−i), where w has
    `variance`. `inverse_square` is E[1/Δ²]. It has Σ b², not the paper's (Σ b)²: the random signs
    of Δ decorrelate the noise.
    """
    matrix = _square(hessian)
    drift = matrix - (0.5 - gamma) / a * np.eye(len(matrix))
    _require(0.25 < gamma < 0.5, "gamma between 1/4 and 1/2")
    _require(np.linalg.eigvalsh(drift)[0] > 0, "a above (1/2 − gamma) / the least eigenvalue")
    strength = variance * inverse_square * float(np.sum(np.square(weights)))
    return Law(np.zeros(len(matrix)), strength * np.linalg.inv(2 * drift))


def fabian_terms(
    derivatives: ArrayLike, *, variance: float, p: int = 3, nodes: Sequence[float] = (1.0,)
) -> Terms:
    """Theorem 3.2. `derivatives` are the p-th along each axis; `variance` is that of one call."""
    along = np.atleast_1d(np.asarray(derivatives, float))
    weights = fabian_weights(tuple(nodes))
    moment = float(weights @ np.power(nodes, p)) * (1 + (-1) ** (p + 1))
    return Terms(
        -moment * along / math.factorial(p),
        2 * variance * float(weights @ weights) * np.eye(len(along)),
        p,
    )


def spsa_terms(
    third: ArrayLike, *, variance: float, mean_square: float = 1.0, inverse_square: float = 1.0
) -> Terms:
    """Theorem 4.2. `third[i, j]` is ∂³f/∂x_i∂x_j²; `variance` is that of one call."""
    mixed = np.atleast_2d(np.asarray(third, float))
    bias = -mean_square / 6 * (3 * mixed.sum(axis=1) - 2 * np.diag(mixed))
    return Terms(bias, variance * inverse_square / 2 * np.eye(len(mixed)), 3)


def averaged_law(hessian: ArrayLike, terms: Terms, *, c: float, delta: float) -> Law:
    """Theorems 3.2 and 4.2: the law of n^((1 − 1/p)/2) times the weighted mean's error."""
    inverse, p = np.linalg.inv(_square(hessian)), terms.p
    _require(delta > -(p + 1) / (2 * p), "delta above −(p + 1) / 2p")
    factor = p * (1 + delta) / (p + 1 + 2 * p * delta)
    covariance = factor * (1 + delta) / c**2 * inverse @ terms.noise @ inverse
    return Law(2 * factor * c ** (p - 1) * inverse @ terms.bias, covariance)


def averaged_mse(hessian: ArrayLike, terms: Terms, *, c: float, delta: float) -> float:
    """Ẽ(δ, c) of section 5."""
    law = averaged_law(hessian, terms, c=c, delta=delta)
    return float(law.mean @ law.mean + np.trace(law.covariance))


def newton_mse(hessian: ArrayLike, terms: Terms, *, a: float, c: float) -> float:
    """Ê(a, c) of section 5, which is Ẽ(a − 1, c)."""
    _require(a > (1 - 1 / terms.p) / 2, "a above (1 − 1/p) / 2")
    return averaged_mse(hessian, terms, c=c, delta=a - 1)


def basic_mse(hessian: ArrayLike, terms: Terms, *, a: float, c: float) -> float:
    """E(a, c) of section 5: the plain recursion with a_n = a/n."""
    matrix = _square(hessian)
    drift = 2 * a * matrix - (1 - 1 / terms.p) * np.eye(len(matrix))
    _require(np.linalg.eigvalsh(drift)[0] > 0, "a above (1 − 1/p) / twice the least eigenvalue")
    mean = 2 * c ** (terms.p - 1) * a * np.linalg.solve(drift, terms.bias)
    return float(mean @ mean + (a / c) ** 2 * np.trace(np.linalg.solve(drift, terms.noise)))


def best_span(hessian: ArrayLike, terms: Terms) -> float:
    """c₀ of (5.1); infinite where there is no bias."""
    inverse, p = np.linalg.inv(_square(hessian)), terms.p
    squared_bias = float(np.sum((inverse @ terms.bias) ** 2))
    spread = (1 + 1 / p) * float(np.trace(inverse @ terms.noise @ inverse))
    return (
        (spread / (4 * (p - 1) * squared_bias)) ** (1 / (2 * p))
        if squared_bias > 1e-28 * spread
        else math.inf
    )
