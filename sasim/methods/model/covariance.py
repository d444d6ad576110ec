"""The prior covariance of calls, (1) to (3) in docs/auto.md. Points z are in the model's axes."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sasim.space import Array

# The variance of the constant term, wide enough to say nothing.
CONSTANT = 10.0
# The place changes the log variance of the noise by at most this. With more, all that lies behind
# a cliff could pass for noise. But failures and violations may truly have none on one side.
NOISE_RANGE, ONE_SIDED_NOISE_RANGE = 2.0, 8.0
_JITTERS = np.geomspace(1e-11, 1e3, 8).tolist()


class Variances(NamedTuple):
    # The mean: a Matérn process, and four parts of a quadratic.
    smooth: float
    linear: float
    spherical: float
    diagonal: float
    full: float
    # What the calls of one seed share: an offset, and a smooth deviation from the mean.
    offset: float
    deviation: float
    # What they do not share: noise that varies with the place, and noise in proportion to the
    # excess over the best.
    noise: float
    relative_noise: float


def matern(a: Array, b: Array) -> tuple[Array, Array]:
    """The Matérn 5/2 correlations, and D, with which their gradient in a is −(5/3)·D·(a − b)."""
    squares = a @ b.T
    squares *= -2
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    np.maximum(squares, 0, out=squares)
    # These few lines take most of the model's time, so they work in place.
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    r += 1
    r *= decay
    squares *= decay
    squares *= 5 / 3
    squares += r
    return squares, r


def quadratic_terms(z: Array) -> list[Array]:
    """The covariances that `linear`, `spherical`, `diagonal` and `full` multiply."""
    products, squares = z @ z.T / z.shape[1], z * z
    radii = squares.mean(axis=1)
    return [products, np.outer(radii, radii), squares @ squares.T / z.shape[1], products**2]


class Covariance:
    def __init__(self, logs: Array, noise_range: float = NOISE_RANGE) -> None:
        """`logs` has the log length scales, the slopes of the log noise, and the log variances."""
        self.noise_range = noise_range
        self.dim = dim = (len(logs) - len(Variances._fields)) // 2
        self.inverse_lengths, self.noise_slopes = np.exp(-logs[:dim]), logs[dim : 2 * dim]
        self.variances = Variances(*np.exp(logs[2 * dim :]).tolist())

    def correlation(self, a: Array, b: Array) -> Array:
        return matern(a * self.inverse_lengths, b * self.inverse_lengths)[0]

    def of_mean(self, a: Array, b: Array, correlation: Array | None = None) -> Array:
        v, dim, products, squares = self.variances, self.dim, a @ b.T, a * a
        total: Array = (products * (v.full / dim**2) + v.linear / dim) * products
        radii = squares.mean(axis=1, keepdims=True)
        total += (v.diagonal * squares + v.spherical * radii) @ (b * b).T / dim
        total += v.smooth * (self.correlation(a, b) if correlation is None else correlation)
        return total + CONSTANT

    def variance_of_mean(self, z: Array) -> Array:
        v, squares = self.variances, z * z
        radii = squares.mean(axis=1)
        quadratic = (v.spherical + v.full) * radii**2 + v.diagonal * (squares**2).mean(axis=1)
        total: Array = CONSTANT + v.smooth + v.linear * radii + quadratic
        return total

    def of_seed(self, correlation: Array) -> Array:
        return self.variances.offset + self.variances.deviation * correlation

    def noise_trend(self, z: Array) -> Array:
        """Between −1 and 1."""
        return np.asarray(np.tanh(z @ self.noise_slopes / self.noise_range))

    def local_noise(self, z: Array) -> Array:
        return np.asarray(self.variances.noise * np.exp(self.noise_range * self.noise_trend(z)))

    def noise(self, z: Array, excess: Array) -> Array:
        return self.local_noise(z) + self.variances.relative_noise * excess**2


def cholesky(matrix: Array) -> Array:
    """The lower factor. The diagonal is raised, in place, as far as rounding makes necessary."""
    diagonal = np.einsum("ii->i", matrix)
    for jitter in _JITTERS:
        diagonal *= 1 + jitter
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
        if not failed:
            break
    return np.asarray(factor)


def solved(factor: Array, values: Array) -> Array:
    return np.asarray(lapack.dpotrs(factor, values, lower=True)[0])
