"""The peers for fits. A call gives the residuals."""

import numpy as np
import scipy.optimize

from scoreboard.peers.plain import on_fresh_seeds


def _finite(residuals):
    return np.clip(np.nan_to_num(residuals, nan=1e100), -1e100, 1e100)


def _robust(case, simulate):
    """Residuals whose squares are Cauchy's loss, on the scale of those at the start."""
    if case.loss == "squares":
        return simulate, case.budget
    size = np.median(np.abs(simulate(case.x0))) / 2

    def transformed(x):
        residuals = simulate(x)
        return np.sign(residuals) * size * np.sqrt(np.log1p((residuals / size) ** 2))

    return transformed, case.budget - 1


def dfo_ls(case, seed):
    import dfols

    np.random.seed(seed)
    simulate, budget = _robust(case, on_fresh_seeds(case, seed))
    is_boxed = np.isfinite(case.upper - case.lower).all()
    size = 1.0 if is_boxed else np.where(case.x0, np.abs(case.x0), 1)
    found = dfols.solve(
        lambda z: _finite(simulate(z * size)),
        case.x0 / size,
        bounds=(case.lower, case.upper) if is_boxed else None,
        scaling_within_bounds=is_boxed,
        maxfun=budget,
        rhoend=1e-12,
        objfun_has_noise=case.noise != "none",
        do_logging=False,
    )
    return size * found.x


def scipy_least_squares(case, seed):
    """On one seed. In noise its differences span 5% of each parameter instead of a hair."""
    simulate, _ = _robust(case, lambda x: case.simulate(x, seed + 1))
    return scipy.optimize.least_squares(
        lambda x: _finite(simulate(x)),
        case.x0,
        bounds=(case.lower, case.upper),
        x_scale="jac",
        diff_step=None if case.noise == "none" else 0.05,
        **dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14),
    ).x


def ensemble_smoother(case, seed, passes=4):
    """Emerick and Reynolds's ES-MDA. It pays for four calls that tell it the noise."""
    rng, size = np.random.default_rng(seed), (case.budget - 4) // passes
    simulate, _ = _robust(case, on_fresh_seeds(case, seed))
    size -= case.loss != "squares"
    noise = np.var([simulate(case.x0) for _ in range(4)], axis=0, ddof=1).mean()
    width = np.minimum((case.upper - case.lower) / 8, np.where(case.x0, np.abs(case.x0), np.inf))
    x = np.clip(case.x0 + width * rng.normal(size=(size, case.dim)), case.lower, case.upper)
    for _ in range(passes):
        y = np.array([simulate(point) for point in x])
        dx, dy = x - x.mean(axis=0), y - y.mean(axis=0)
        covariance = dy.T @ dy + (size - 1) * passes * noise * np.eye(y.shape[1])
        perturbed = y + rng.normal(0, (passes * noise) ** 0.5, y.shape)
        x = np.clip(x - perturbed @ np.linalg.solve(covariance, dy.T @ dx), case.lower, case.upper)
    return x.mean(axis=0)
