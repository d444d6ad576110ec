"""`when`: which parameters are active at a point."""

import graphlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sasim.condition import ConditionReader
from sasim.errors import ExperimentError, suggestion
from sasim.expression import Expression, parse_tree, refusal
from sasim.parameter import Parameter


class Activity:
    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._columns = {name: i for i, name in enumerate(parameters)}
        found = {n: _condition(n, p.when, parameters) for n, p in parameters.items() if p.when}
        try:
            order = graphlib.TopologicalSorter(
                {n: c.names for n, c in found.items()}
            ).static_order()
            self._conditions = {name: found[name] for name in order if name in found}
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            raise ExperimentError(
                f"The conditions under `when` run in a circle: {' depends on '.join(circle)}. "
                "Remove one of them.",
                f"parameters.{circle[0]}.when",
            ) from None
        # The columns of the parameters that some condition names.
        self.gates = sorted({self._columns[name] for c in found.values() for name in c.names})

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.bool_]:
        """For points in the user's units. A test of an inactive parameter does not hold."""
        rows = np.atleast_2d(x)
        active = np.ones(rows.shape, bool)
        for name, condition in self._conditions.items():
            columns = {n: self._columns[n] for n in condition.names}
            values: dict[str, Any] = {
                n: np.where(active[:, i], rows[:, i], np.nan) for n, i in columns.items()
            }
            active[:, self._columns[name]] = condition(values, in_rows=True, skips_nan=True) <= 0
        return active.reshape(x.shape)


def _condition(name: str, text: str, parameters: Mapping[str, Parameter]) -> Expression:
    key = f"parameters.{name}.when"
    condition = ConditionReader(parameters, text, key).margin(parse_tree(text, key))
    if unknown := [used for used in condition.names if used not in parameters]:
        hint = suggestion(unknown[0], parameters.keys() - {name})
        raise refusal(key, text, f"names '{unknown[0]}', and that is no parameter. {hint}")
    if not condition.names:
        raise refusal(key, text, "names no parameter. Write one such as policy == 'periodic'.")
    return condition
