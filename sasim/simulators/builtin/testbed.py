"""Problems of the SimOpt testbed that have no constraints but a box."""

import functools
import importlib.util
import os
from dataclasses import dataclass, field
from typing import Any

from sasim.errors import ExperimentError, suggestion
from sasim.space import Array

_KEY = "simulator.problem"
# Several models are undefined on a bound at zero.
_MARGIN = 1e-6
# SimOpt does not say which variables of a mixed problem are integers.
_MIXED_INTEGERS = {"IRONORE-1": (1,)}


@dataclass(frozen=True)
class SimOptProblem:
    problem: str = "SSCONT-1"
    factors: dict[str, Any] = field(default_factory=dict)
    model_factors: dict[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def _problem(self) -> Any:
        if importlib.util.find_spec("simopt") is None:
            raise ExperimentError(
                "simulator=simopt needs the SimOpt testbed. Install it: pip install simoptlib", _KEY
            )
        os.environ.setdefault("MRG32K3A_BACKEND", "rust")
        from simopt.directory import problem_directory

        usable = {
            name: kind
            for name, kind in problem_directory.items()
            if kind.constraint_type.name in ("BOX", "UNCONSTRAINED") and kind.n_objectives == 1
        }
        if self.problem not in usable:
            why = (
                "has constraints beyond a box"
                if self.problem in problem_directory
                else "is unknown"
            )
            hint = suggestion(self.problem, sorted(usable))
            raise ExperimentError(f"The SimOpt problem '{self.problem}' {why}. {hint}", _KEY)
        try:
            return usable[self.problem](
                fixed_factors=dict(self.factors), model_fixed_factors=dict(self.model_factors)
            )
        except Exception as error:
            raise ExperimentError(f"SimOpt cannot set up {self.problem}: {error}", _KEY) from None

    def _is_integer(self, i: int) -> bool:
        is_discrete = self._problem.variable_type.name == "DISCRETE"
        return is_discrete or i in _MIXED_INTEGERS.get(self.problem, ())

    def defaults(self) -> dict[str, Any]:
        problem, parameters = self._problem, {}
        for i, start in enumerate(problem.factors["initial_solution"]):
            low, high, integer = (
                problem.lower_bounds[i],
                problem.upper_bounds[i],
                self._is_integer(i),
            )
            low = _MARGIN if low == 0 and not integer else low
            parameters[f"x{i}"] = {
                "start": max(start, low),
                "min": low,
                "max": high,
                "integer": integer,
            }
        goal = "maximize" if problem.minmax[0] > 0 else "minimize"
        return {"parameters": parameters, "goal": goal, "budget": problem.factors["budget"]}

    def __call__(self, x: Array, seed: int, call_id: int = 0) -> float:
        problem = self._problem
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.base import Solution

        point = tuple(int(v) if self._is_integer(i) else v for i, v in enumerate(x.tolist()))
        solution = Solution(point, problem)
        streams = [MRG32k3a(s_ss_sss_index=[1000, i, seed]) for i in range(problem.model.n_rngs)]
        solution.attach_rngs(streams, copy=False)
        problem.simulate(solution, 1)
        return float(solution.objectives_mean[0])
