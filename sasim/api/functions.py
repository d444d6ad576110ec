"""The functions that run an experiment to its end."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sasim.engine.session import Progress
from sasim.errors import ExperimentError, SasimWarning
from sasim.experiment.arguments import fit_from, parameters_from
from sasim.experiment.settings import Experiment, build_experiment
from sasim.experiment.yaml_file import read_experiment_file
from sasim.log import directory
from sasim.log.mirror.remote import is_uri
from sasim.log.result import Result
from sasim.runs import driver, resuming
from sasim.runs.driver import Callback
from sasim.schema import wrong
from sasim.simulators.python import reference_to
from sasim.simulators.source import NO_SEED

Location = str | os.PathLike[str]


class Warnings:
    def progress(self, progress: Progress) -> None:
        pass

    def notice(self, text: str) -> None:
        # In Python a function without a seed is a choice; the result's notes mention it.
        if text != NO_SEED:
            warnings.warn(text, SasimWarning, stacklevel=2)


def minimize(
    simulate: Callable[..., Any],
    x0: Any,
    *,
    budget: int = 2000,
    bounds: Any = None,
    integer: Iterable[int] = (),
    method: str | Mapping[str, Any] = "auto",
    seed: int = 0,
    workers: int = 0,
    run_dir: Location | None = None,
    callback: Callback | None = None,
    crn: bool = True,
    names: Sequence[str] | None = None,
    scale: Any = None,
    log: Iterable[int] = (),
    stop: Mapping[str, Any] | None = None,
    timeout: float | None = None,
    ray: Mapping[str, Any] | None = None,
    mirror: str | None = None,
    start_from: Any = None,
    objective: str | None = None,
    constraints: Any = None,
) -> Result:
    """Finds the x at which the mean of `simulate(x, seed)` is least, in at most `budget` calls.

    `bounds` is a (low, high) pair for each parameter; `integer` and `log` list indices. With
    `workers=0` the calls are made in this process, else on that many Ray actors. `run_dir` keeps
    the logs and lets `resume` go on after a crash. `callback(progress)` is called after each
    iteration and may raise StopIteration. `method`, `stop` and `ray` are as in an experiment file.
    `start_from` is a run directory or a table of earlier calls, which cost this run nothing.

    If `simulate` returns a dict of outputs, `objective` names one or is an expression of them.
    `constraints` lists texts such as "a + b <= 10", "wait <= 5" and "P(wait > 8) <= 0.05".
    """
    return _optimize("minimize", **locals())


def maximize(simulate: Callable[..., Any], x0: Any, **settings: Any) -> Result:
    """Like `minimize`, with the same arguments, for the greatest mean."""
    return _optimize("maximize", simulate, x0, **with_defaults(settings, "maximize"))


def fit(
    simulate: Callable[..., Any],
    x0: Any,
    observed: Any,
    sigma: Any = None,
    *,
    budget: int = 200,
    loss: str = "squares",
    prior: float | None = None,
    sparsity: Any = None,
    **settings: Any,
) -> Result:
    """Finds the x at which the mean of `simulate(x, seed)` best matches `observed`.

    `observed` is an array like the one that `simulate` returns, or a dict from outputs to arrays;
    NaN marks a gap. `sigma` is the standard deviation of the data's noise: a number, an array or
    a dict of those. It is estimated if left out. `loss` may be "huber" or "cauchy" for data with
    outliers. `prior` is the weight of the start. `sparsity` has a row for each observed value,
    which is true for the parameters that it may depend on. Other arguments are `minimize`'s.
    """
    section: dict[str, Any] = {
        "fit": fit_from(observed, sigma, loss, sparsity),
        "prior": prior,
        "budget": budget,
    }
    return _optimize("minimize", simulate, x0, **with_defaults(settings, "fit") | section)


def with_defaults(settings: dict[str, Any], caller: str) -> dict[str, Any]:
    defaults = minimize.__kwdefaults__ or {}
    if unknown := settings.keys() - defaults.keys():
        raise TypeError(f"{caller}() got an unexpected keyword argument '{unknown.pop()}'")
    return defaults | settings


def _optimize(
    goal: str, simulate: Any, x0: Any, callback: Callback | None, **settings: Any
) -> Result:
    if not callable(simulate):
        raise ExperimentError(
            f"simulate must be a function simulate(x, seed), but is {simulate!r}."
        )
    function, folder = reference_to(simulate)
    simulator = {"function": function, "folder": str(folder), "timeout": settings.pop("timeout")}
    experiment = experiment_from(goal, simulator, x0, **settings)
    return _run(driver.make_plan(experiment, simulate), callback)


def experiment_from(goal: str, simulator: dict[str, Any], x0: Any, **settings: Any) -> Experiment:
    described = (settings.pop(key) for key in ("bounds", "integer", "log", "scale", "names"))
    data = {"simulator": simulator, "parameters": parameters_from(x0, *described), "goal": goal}
    return build_experiment(data | settings, Path.cwd())


def _run(plan: driver.Plan, callback: Callback | None) -> Result:
    try:
        if callback is not None:
            inspect.signature(callback).bind(None)
    except TypeError:
        raise ExperimentError(
            "callback must be a function of one argument, the progress."
        ) from None
    except ValueError:
        pass  # Some built-in functions have no signature to check.
    result = driver.run_alone(plan, Warnings(), callback, is_library=True)
    if not result.success:
        warnings.warn(result.message, SasimWarning, stacklevel=3)
    return result


def run(
    experiment: Location | Mapping[str, Any], callback: Callback | None = None, **changes: Any
) -> Result:
    """Runs an experiment file, or the same as a mapping. Keywords replace its top-level keys."""
    for key in ("run_dir", "start_from"):
        if isinstance(changes.get(key), str | os.PathLike) and not is_uri(changes[key]):
            changes[key] = os.path.abspath(os.path.expanduser(changes[key]))
    if isinstance(experiment, Mapping):
        data = {"workers": 0, **experiment, **changes}
        return _run(driver.make_plan(build_experiment(data, Path.cwd())), callback)
    file = read_experiment_file(Path(experiment))
    try:
        data = {"workers": 0, **file.data, **changes}
        plan = driver.make_plan(build_experiment(data, file.path.absolute().parent))
    except ExperimentError as error:
        raise (error if error.key.partition(".")[0] in changes else file.located(error)) from None
    return _run(plan, callback)


def resume(
    run_dir: Location,
    simulate: Callable[..., Any] | None = None,
    budget: int | None = None,
    *,
    workers: int | None = None,
    stop: Mapping[str, Any] | None = None,
    callback: Callback | None = None,
    salvage: bool = False,
    constraints: Any = None,
) -> Result:
    """Goes on with a stopped run, or extends an ended one to a total of `budget` calls.

    `simulate` is needed if the run's function cannot be imported by name, as a lambda cannot.
    `stop` changes the limits that it names; None removes one. `constraints` must be given
    again if one of them is a Python function.
    """
    if simulate is not None and not callable(simulate):
        raise ExperimentError(
            f"simulate is {simulate!r}, but must be a function. For a budget, write budget=."
        )
    changes = {k: v for k, v in {"budget": budget, "workers": workers}.items() if v is not None}
    if stop is not None and not isinstance(stop, Mapping):
        raise wrong("stop", stop, "a mapping such as {'halfwidth': 0.1}")
    changes |= {f"stop.{key}": value for key, value in (stop or {}).items()}
    return _run(plan_resume(run_dir, changes, simulate, salvage, constraints), callback)


def plan_resume(
    run_dir: Location, changes: dict[str, Any], target: Any, salvage: bool, constraints: Any = None
) -> driver.Plan:
    path, mirrored = resuming.locate(run_dir, None)
    if (path / directory.SWEEP).exists():
        raise ExperimentError(
            f"{path} is a sweep. Resume one of its jobs, or all with: sasim resume {path}"
        )
    if callable(target):
        changes["simulator.folder"] = str(reference_to(target)[1])
    return resuming.plan_resume(path, mirrored | changes, target, salvage, constraints)
