"""Problems of the SimOpt testbed."""

import functools
import importlib.util
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sasim.errors import ExperimentError, suggestion
from sasim.space import Array

_KEY = "simulator.problem"
# Several models are undefined on a bound at zero.
_MARGIN = 1e-6
# SimOpt does not say which variables of a mixed problem are integers.
_MIXED_INTEGERS = {"IRONORE-1": (1,)}

# SimOpt gives a constraint's excess over its limit. These factors are the limits.
_LIMITS = {
    "CHESS-1": "upper_time",
    "CONTAM-1": "error_prob",
    "CONTAM-2": "error_prob",
    "FACSIZE-1": "epsilon",
    "SAN-2": "length_to_node_constraint",
}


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

        if self.problem not in problem_directory:
            hint = suggestion(self.problem, sorted(problem_directory))
            raise ExperimentError(f"The SimOpt problem '{self.problem}' is unknown. {hint}", _KEY)
        try:
            return problem_directory[self.problem](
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
        found = {"parameters": parameters, "goal": goal, "budget": problem.factors["budget"]}
        if not (limits := self._limits):
            return found | {"constraints": self._known_constraints()}
        constraints = self._known_constraints() + [
            f"{name} <= {limit!r}" for name, limit in limits.items()
        ]
        return found | {
            "constraints": constraints,
            "objective": "objective",
            "outputs": ["objective", *limits],
        }

    @functools.cached_property
    def _limits(self) -> dict[str, float]:
        """For each stochastic constraint, the name of its output and the limit on its mean."""
        problem = self._problem
        limits = [0.0] * problem.n_stochastic_constraints
        if self.problem in _LIMITS:
            limits = np.ravel(problem.factors[_LIMITS[self.problem]]).tolist()
        return {f"constraint{i}": float(limit) for i, limit in enumerate(limits)}

    def _known_constraints(self) -> list[str]:
        """SimOpt only tests these, so they are written out here."""
        problem, names = self._problem, [f"x{i}" for i in range(self._problem.dim)]
        factors = problem.model.factors | problem.factors

        def total(weights: Any) -> str:
            return " + ".join(
                f"{weight!r}*{name}" for weight, name in zip(weights, names, strict=True)
            )

        match self.problem:
            case "AMUSEMENTPARK-1":
                return [f"{' + '.join(names)} <= {factors['park_capacity']}"]
            case "FACSIZE-2":
                return [
                    f"{total(factors['installation_costs'])} <= {factors['installation_budget']}"
                ]
            case "NETWORK-1":
                return [f"{' + '.join(names)} == 1"]
            case "RMITD-1":
                return [" >= ".join(names)]
            case "TABLEALLOCATION-1":
                return [f"{total(factors['table_cap'])} <= {factors['capacity']}"]
        if problem.constraint_type.name == "DETERMINISTIC":
            raise ExperimentError(
                f"sasim does not know the constraints of {self.problem}. Call it from a "
                "function of your own, and list them under constraints.",
                _KEY,
            )
        return []

    def __call__(self, x: Array, seed: int, call_id: int = 0) -> float | dict[str, float]:
        problem = self._problem
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.base import Solution

        point = tuple(int(v) if self._is_integer(i) else v for i, v in enumerate(x.tolist()))
        solution = Solution(point, problem)
        streams = [MRG32k3a(s_ss_sss_index=[1000, i, seed]) for i in range(problem.model.n_rngs)]
        solution.attach_rngs(streams, copy=False)
        problem.simulate(solution, 1)
        objective = float(solution.objectives_mean[0])
        if not self._limits:
            return objective
        excesses = zip(self._limits.items(), solution.stoch_constraints_mean, strict=True)
        return {"objective": objective} | {
            name: round(float(e) + limit, 12) for (name, limit), e in excesses
        }
