"""The simulators that come with sasim, by name."""

from collections.abc import Mapping
from typing import Any, Protocol

from sasim.errors import ExperimentError, suggestion
from sasim.schema import parse
from sasim.simulators.builtin import analytic
from sasim.simulators.builtin.inventory import Inventory
from sasim.simulators.builtin.queue import QueueNetwork
from sasim.simulators.builtin.testbed import SimOptProblem
from sasim.space import Array


class Builtin(Protocol):
    def __call__(self, x: Array, seed: int, call_id: int, /) -> object: ...

    def defaults(self) -> dict[str, Any]:
        """What an experiment may leave out: `parameters`, and perhaps `goal` and `budget`.

        A model with named `outputs` lists them, and gives its `objective` and `constraints`.
        """


BUILTINS: dict[str, type] = {
    "inventory": Inventory,
    "queue": QueueNetwork,
    "simopt": SimOptProblem,
    "quadratic": analytic.Quadratic,
    "quartic": analytic.Quartic,
    "rosenbrock": analytic.Rosenbrock,
    "multimodal": analytic.Multimodal,
    "polynomial": analytic.Polynomial,
}


def build_builtin(name: str, options: Mapping[str, Any]) -> Builtin:
    if name not in BUILTINS:
        raise ExperimentError(
            f"There is no built-in simulator '{name}'. {suggestion(name, BUILTINS)} For your own, "
            "use simulator.function or simulator.command.",
            "simulator",
        )
    model: Builtin = parse(BUILTINS[name], options, "simulator")
    return model
