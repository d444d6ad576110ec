"""Finds the best settings of an expensive, noisy simulator. Start with `sasim.minimize`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sasim.errors import (
    ClusterError,
    ExperimentError,
    RunDirectoryError,
    SasimError,
    SasimWarning,
    SimulatorError,
)
from sasim.version import __version__

if TYPE_CHECKING:
    from sasim.analysis import conditions, theory
    from sasim.analysis.diagnostics import diagnose
    from sasim.analysis.effects import effects
    from sasim.analysis.export import dataframe, export
    from sasim.analysis.report import plots
    from sasim.analysis.report.page import report
    from sasim.api.functions import fit, maximize, minimize, resume, run
    from sasim.api.optimizer import Optimizer
    from sasim.log.reader import Sweep, load
    from sasim.log.result import Result, Run

__all__ = [
    "ClusterError",
    "ExperimentError",
    "Optimizer",
    "Result",
    "Run",
    "RunDirectoryError",
    "SasimError",
    "SasimWarning",
    "SimulatorError",
    "Sweep",
    "__version__",
    "conditions",
    "dataframe",
    "diagnose",
    "effects",
    "export",
    "fit",
    "load",
    "maximize",
    "minimize",
    "plots",
    "report",
    "resume",
    "run",
    "theory",
]

# Imported on first use, so that `sasim --help` waits for neither NumPy nor Arrow.
_HOMES = {
    **dict.fromkeys(["fit", "maximize", "minimize", "resume", "run"], "sasim.api.functions"),
    "Optimizer": "sasim.api.optimizer",
    **dict.fromkeys(["Sweep", "load"], "sasim.log.reader"),
    **dict.fromkeys(["Result", "Run"], "sasim.log.result"),
    "diagnose": "sasim.analysis.diagnostics",
    "effects": "sasim.analysis.effects",
    **dict.fromkeys(["dataframe", "export"], "sasim.analysis.export"),
    "report": "sasim.analysis.report.page",
}
_MODULES = {
    "conditions": "sasim.analysis.conditions",
    "plots": "sasim.analysis.report.plots",
    "theory": "sasim.analysis.theory",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in _MODULES:
        return import_module(_MODULES[name])
    raise AttributeError(f"module 'sasim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
