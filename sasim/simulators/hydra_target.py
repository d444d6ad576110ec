"""A simulator that Hydra builds from a `_target_`."""

import inspect
import sys
from typing import Any

from sasim.errors import ExperimentError, SimulatorError
from sasim.simulators.binding import located
from sasim.simulators.calls import describe
from sasim.simulators.settings import SimulatorSettings


def find_target(settings: SimulatorSettings) -> Any:
    from hydra.utils import get_object

    name = str((settings.target or {}).get("_target_"))
    if settings.folder not in sys.path:
        sys.path.insert(0, settings.folder)
    try:
        return get_object(name)
    except Exception as error:
        reason = " ".join(str(error).split())
        raise ExperimentError(
            f"simulator._target_ is '{name}', which cannot be imported from {settings.folder} or "
            f"an installed package. {reason}",
            "simulator._target_",
        ) from None


def instantiate_target(settings: SimulatorSettings) -> Any:
    """A function whose first argument is not given is the simulator itself, and no factory."""
    from hydra.utils import instantiate

    found, config = find_target(settings), _escaped(located(settings.target, settings.folder))
    first = (
        next(iter(inspect.signature(found).parameters.values()), None)
        if inspect.isfunction(found)
        else None
    )
    if first and first.default is first.empty and not {first.name, "_args_"} & config.keys():
        config = {"_partial_": True} | config
    try:
        return instantiate(config)
    except Exception as error:
        raise SimulatorError(
            f"Building the simulator failed: {describe(error.__cause__ or error)}"
        ) from None


def _escaped(value: Any) -> Any:
    """It has been resolved already."""
    if isinstance(value, dict):
        return {name: _escaped(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_escaped, value))
    return value.replace("${", "\\${") if isinstance(value, str) else value
