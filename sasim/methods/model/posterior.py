"""What the calls say about the mean of an output, for given axes and variances."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sasim.methods.model.covariance import NOISE_RANGE, Covariance, cholesky, matern, solved
from sasim.methods.model.features import Features
from sasim.space import Array


class Prediction(NamedTuple):
    """A row for each point."""

    mean: Array
    variance: Array
    z: Array
    # The product of two rows is what the calls take off the prior covariance of their points.
    explained: Array

    def rows(self, chosen: np.ndarray | list[int]) -> "Prediction":
        return Prediction(*(part[chosen] for part in self))

    def joined(self, other: "Prediction") -> "Prediction":
        return Prediction(*map(np.concatenate, zip(self, other, strict=True)))


class Posterior:
    def __init__(
        self,
        centre: Array,
        axes: Array,
        logs: Array,
        calls: tuple[Array, np.ndarray, Array, Array],
        choices: dict[int, Array] | None = None,
        noise_range: float = NOISE_RANGE,
    ) -> None:
        """`calls` has the points, their seeds, their values and their excess over the best."""
        x, seeds, y, excess = calls
        self.coordinates = Features(centre, axes, choices)
        self.axes, self.inverse = axes, self.coordinates.inverse
        self.prior, self._z = Covariance(logs, noise_range), self.coordinates(x)
        prior, z = self.prior, self._z
        correlation = prior.correlation(z, z)
        of_mean = prior.of_mean(z, z, correlation)
        matrix = of_mean + (seeds[:, None] == seeds) * prior.of_seed(correlation)
        np.einsum("ii->i", matrix)[:] += prior.noise(z, excess)
        self._factor = cholesky(matrix)
        self._weights = weights = solved(self._factor, y)
        # The least mean at any call, from which the excess is measured.
        self._least_mean, self._least_excess = float((of_mean @ weights).min()), float(excess.min())
        # The quadratic part of the mean.
        v, dim, squares = prior.variances, prior.dim, weights @ (z * z)
        self._slope = v.linear / dim * (weights @ z)
        diagonal = np.diag(v.spherical * squares.mean() + v.diagonal * squares)
        self._hessian = 2 / dim * (diagonal + v.full / dim * (z.T * weights) @ z)

    def mean(self, x: Array) -> Array:
        return self.prior.of_mean(self.coordinates(x), self._z) @ self._weights

    @cached_property
    def surprises(self) -> Array:
        """Each value less its forecast from the other calls: Rasmussen and Williams (5.12)."""
        return np.asarray(self._weights / lapack.dpotri(self._factor, lower=True)[0].diagonal())

    def predict(self, x: Array) -> Prediction:
        z = self.coordinates(x)
        cross = self.prior.of_mean(z, self._z)
        explained = blas.dtrsm(1.0, self._factor, cross.T, lower=True).T
        variance = self.prior.variance_of_mean(z) - (explained * explained).sum(axis=1)
        return Prediction(cross @ self._weights, np.maximum(variance, 0), z, explained)

    def scatter(self, at: Prediction) -> Array:
        """The standard deviation of a call on a new seed."""
        shared = self.prior.of_seed(np.ones(1))
        return np.asarray(np.sqrt(at.variance + self.noise(at) + shared))

    def noise(self, at: Prediction) -> Array:
        return self.prior.noise(at.z, np.maximum(at.mean - self._least_mean, self._least_excess))

    def covariance(self, a: Prediction, b: Prediction, correlation: Array | None = None) -> Array:
        return self.prior.of_mean(a.z, b.z, correlation) - a.explained @ b.explained.T

    def gradients(self, x: Array) -> Array:
        """Of the mean, with respect to x, in a row for each point."""
        z, scales = self.coordinates(x), self.prior.inverse_lengths
        pulls = matern(z * scales, self._z * scales)[1] * self._weights
        smooth = (pulls @ self._z - pulls.sum(axis=1)[:, None] * z) * scales**2
        in_z = 5 / 3 * self.prior.variances.smooth * smooth + self._slope + z @ self._hessian
        gradients: Array = in_z @ self.inverse.T
        return gradients

    def hessian(self, x: Array) -> Array:
        """Of the mean at one point, with respect to x."""
        scales = self.prior.inverse_lengths
        offsets = (self.coordinates(x) - self._z) * scales
        r = np.sqrt(5 * (offsets * offsets).sum(axis=1))
        pulls, offsets = (
            5 / 3 * self.prior.variances.smooth * self._weights * np.exp(-r),
            offsets * scales,
        )
        in_z = 5 * (offsets.T * pulls) @ offsets - np.diag(pulls @ (1 + r) * scales**2)
        hessian: Array = self.inverse @ (in_z + self._hessian) @ self.inverse.T
        return hessian
