"""What `scipy.optimize.minimize(..., method=sasim.minimize)` hands over, in sasim's terms."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from sasim.errors import ExperimentError

# SciPy passes the first three to every method. Derivatives of a noisy simulator are not used.
_UNUSED, _BUDGETS = ("jac", "hess", "hessp", "disp"), ("maxfev", "maxfun")


def adopt(extras: dict[str, Any], settings: dict[str, Any], x0: Any) -> None:
    """Changes `settings`, which are those of `minimize`."""
    for name in extras.keys() - {*_UNUSED, *_BUDGETS, "maxiter", "tol"}:
        raise TypeError(f"minimize() got an unexpected keyword argument '{name}'")
    if extras.get("tol") is not None:
        raise ExperimentError(
            "tol has no meaning in noise. To end at a precision, give the option "
            "stop={'halfwidth': 0.01}."
        )
    settings["budget"] = next(
        (extras[name] for name in _BUDGETS if name in extras), settings["budget"]
    )
    if "maxiter" in extras:
        settings["stop"] = {"iterations": extras["maxiter"], **(settings["stop"] or {})}
    if "hess" in extras and settings["callback"]:
        settings["callback"] = _with_progress(settings["callback"])
    given = settings["constraints"]
    if isinstance(given, Mapping | list | tuple):
        listed = [given] if isinstance(given, Mapping) else given
        settings["constraints"] = [
            _constraint(c, x0) if isinstance(c, Mapping) and "fun" in c else c for c in listed
        ]


def _with_progress(callback: Callable[..., object]) -> Callable[[Any], object]:
    if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
        return lambda progress: callback(intermediate_result=progress)
    return lambda progress: callback(progress.x)


def _constraint(given: Mapping[str, Any], x0: Any) -> Any:
    def function(x: np.ndarray) -> np.ndarray:
        return np.ravel(given["fun"](x, *given.get("args", ())))

    if given.get("type") != "eq":
        return NonlinearConstraint(function, 0, np.inf)
    # Only a linear equality can be kept in every call, so its matrix is read off the function.
    start = np.array(x0, float).ravel()
    level, steps = function(start), np.diag(np.maximum(np.abs(start), 1))
    matrix = np.transpose([function(start + step) - level for step in steps]) / steps.diagonal()
    move = np.random.default_rng(0).normal(size=len(start)) @ steps
    if not np.allclose(function(start + move) - level, matrix @ move, rtol=1e-9):
        return NonlinearConstraint(function, 0, 0)
    return LinearConstraint(matrix, matrix @ start - level, matrix @ start - level)
