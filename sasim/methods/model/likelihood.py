"""Chooses the length scales and variances by their posterior density, given the calls."""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from sasim.methods.model.covariance import (
    CONSTANT,
    NOISE_RANGE,
    Covariance,
    Variances,
    cholesky,
    matern,
    quadratic_terms,
    solved,
)
from sasim.space import Array

# The priors, on logarithms. Length scales lie near one another and near this × √(dim + 3).
TYPICAL_LENGTH, LENGTH_SPREAD = 0.6, 0.8
TYPICAL_VARIANCES, VARIANCE_SPREAD = np.array(Variances(-1, -2, -2, -3, -3, -4, -4, -3, -5)), 3.0
# The log variance of the noise changes by about this much over one spread.
NOISE_TREND = 1.2
# Each fit starts from the one before, so a few evaluations of the density are enough.
EVALUATIONS = 15
# The limits of the logarithms: of lengths, of the slopes of the noise, and of variances.
LENGTH_LIMITS, SLOPE_LIMITS, VARIANCE_LIMITS = (-3, 5), (-2, 2), (-25, 12)
# A variance near zero has no gradient to bring it back. So it is raised to this logarithm, if that
# costs less than so much of the log density for each call.
RAISED, RAISING_COST = -10, 0.1


def typical_logs(dim: int) -> Array:
    lengths = np.full(dim, math.log(TYPICAL_LENGTH * (dim + 3) ** 0.5))
    return np.concatenate([lengths, np.zeros(dim), TYPICAL_VARIANCES])


class Likelihood:
    def __init__(
        self, z: Array, seeds: np.ndarray, excess: Array, noise_range: float = NOISE_RANGE
    ) -> None:
        self.z, self.excess, self._noise_range = z, excess, noise_range
        self._shared = (seeds[:, None] == seeds).astype(float)
        self._terms = np.reshape([*quadratic_terms(z), self._shared], (5, -1))

    def factor(self, logs: Array) -> Array:
        return self._parts(Covariance(logs, self._noise_range))[0]

    def maximize(self, logs: Array, y: Array, is_seeded: bool) -> Array:
        """The best logarithms found from these on."""
        dim = self.z.shape[1]
        limits = (
            [LENGTH_LIMITS] * dim
            + [SLOPE_LIMITS] * dim
            + [VARIANCE_LIMITS] * len(TYPICAL_VARIANCES)
        )
        raised, logs, none = np.maximum(logs, RAISED), logs.copy(), VARIANCE_LIMITS[0]
        for name in () if is_seeded else ("offset", "deviation"):
            place = 2 * dim + Variances._fields.index(name)
            limits[place], raised[place], logs[place] = (none, none), none, none
        is_cheap = (raised == logs).all() or self._fit(raised, y) < self._fit(
            logs, y
        ) + RAISING_COST * len(y)
        start = raised if is_cheap else logs
        options = {"maxfun": EVALUATIONS, "ftol": 1e-4}
        found = minimize(self.cost, start, (y,), "L-BFGS-B", True, bounds=limits, options=options)
        return np.asarray(found.x)

    def cost_alone(self, logs: Array, y: Array) -> float:
        return self._fit(logs, y) + _prior(logs, self.z.shape[1])[0]

    def cost(self, logs: Array, y: Array) -> tuple[float, Array]:
        """Minus the log density, and its gradient: Rasmussen and Williams (5.8) and (5.9)."""
        covariance = Covariance(logs, self._noise_range)
        factor, correlation, slopes, w = self._parts(covariance)
        cost, weights = _cost(factor, y)
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        # K⁻¹ − αα′, whose product with a change of K is twice the change of the cost.
        sensitivity = np.add(lower, lower.T, order="C")
        diagonal = np.einsum("ii->i", sensitivity)
        diagonal /= 2
        sensitivity -= np.outer(weights, weights)
        correlation *= sensitivity
        slopes *= sensitivity
        by_length = 5 / 3 * (slopes.sum(axis=1) @ (w * w) - (slopes @ w * w).sum(axis=0))
        traces = [correlation.sum(), *self._terms @ sensitivity.ravel()]
        by_noise = diagonal * covariance.local_noise(self.z)
        traces += [np.vdot(correlation, self._shared), by_noise.sum() / covariance.variances.noise]
        traces += [diagonal @ self.excess**2]
        by_slope = by_noise * (1 - covariance.noise_trend(self.z) ** 2) @ self.z / 2
        prior, by_prior = _prior(logs, covariance.dim)
        by_variance = np.multiply(covariance.variances, traces) / 2
        return cost + prior, np.concatenate([by_length, by_slope, by_variance]) + by_prior

    def _fit(self, logs: Array, y: Array) -> float:
        return _cost(self.factor(logs), y)[0]

    def _parts(self, covariance: Covariance) -> tuple[Array, Array, Array, Array]:
        v, w = covariance.variances, self.z * covariance.inverse_lengths
        correlation, slopes = matern(w, w)
        amplitude = v.smooth + v.deviation * self._shared
        matrix = amplitude * correlation
        matrix += (np.array(v[1:6]) @ self._terms).reshape(matrix.shape)
        matrix += CONSTANT
        np.einsum("ii->i", matrix)[:] += covariance.noise(self.z, self.excess)
        slopes *= amplitude
        return cholesky(matrix), correlation, slopes, w


def _cost(factor: Array, y: Array) -> tuple[float, Array]:
    weights = solved(factor, y)
    return float(y @ weights / 2 + np.log(factor.diagonal()).sum()), weights


def _prior(logs: Array, dim: int) -> tuple[float, Array]:
    """Normal for lengths and slopes. Hyperbolic for the variances, which may be far off."""
    offsets = logs - typical_logs(dim)
    common = float(offsets[:dim].mean())
    lengths, slopes = (offsets[:dim] - common) / LENGTH_SPREAD, offsets[dim : 2 * dim]
    variances, slope_precision = offsets[2 * dim :] / VARIANCE_SPREAD, dim / NOISE_TREND**2
    roots = np.hypot(1, variances)
    cost = (lengths @ lengths + common**2 + slope_precision * slopes @ slopes) / 2 + roots.sum()
    by_length, by_variance = (
        lengths / LENGTH_SPREAD + common / dim,
        variances / roots / VARIANCE_SPREAD,
    )
    return float(cost), np.concatenate([by_length, slope_precision * slopes, by_variance])
