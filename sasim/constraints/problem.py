"""The objective and the constraints of an experiment, and what they make of a call's outputs."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sasim.constraints.feasible_set import FeasibleSet
from sasim.constraints.objectives import Objective, read_objectives
from sasim.constraints.statements import Constraint, WhileActive, read_constraints
from sasim.errors import suggestion
from sasim.expression import EvaluationError, Expression, refusal
from sasim.observed import Observed
from sasim.space import Array, Space

# The name of the number that a simulator returns without one.
VALUE = "value"
_AS_AN_OUTPUT = "Return what depends on it as an output."


class UnknownName(EvaluationError):
    """An expression names what is neither a parameter nor an output."""

    def __init__(self, message: str, key: str, is_slip: bool = True) -> None:
        """Unless it `is_slip`, the simulator may have left the output out of this call alone."""
        super().__init__(message)
        self.key, self.is_slip = key, is_slip


@dataclass(frozen=True)
class Problem:
    parameters: list[str]
    # Empty if the simulator returns one number, and several for a trade-off.
    objectives: list[Objective]
    # In the order given, and the texts that config.yaml holds.
    constraints: list[Constraint]
    texts: list[str]
    # None if no constraint is on the parameters alone.
    feasible: FeasibleSet | None = None
    # In a fit, the data. The objective is then the sum of squared residuals.
    observed: Observed | None = None
    # Whether a call is a match. Its x is then the first side followed by the second.
    paired: bool = False

    def is_known(self, constraint: Constraint) -> bool:
        return set(constraint.quantity.names) <= set(self.parameters)

    @cached_property
    def known(self) -> list[Constraint]:
        """On the parameters alone."""
        return [constraint for constraint in self.constraints if self.is_known(constraint)]

    @cached_property
    def noisy(self) -> list[Constraint]:
        return [constraint for constraint in self.constraints if not self.is_known(constraint)]

    @property
    def needs_outputs(self) -> bool:
        return bool(self.objectives or self.noisy or self.observed)

    @property
    def quantity_count(self) -> int:
        if self.observed:
            return len(self.observed.values)
        return len(self.noisy) + len(self.objectives[1:])

    @property
    def has_a_front(self) -> bool:
        return len(self.objectives) > 1

    def quantities(self, x: Array, outputs: Mapping[str, Any]) -> Array:
        """What a method learns of a call beside its objective."""
        if self.observed:
            return self.observed.residuals(outputs)
        signs = [1.0] * len(self.noisy) + [each.goal_sign for each in self.objectives[1:]]
        return np.asarray(np.multiply(self.evaluate(x, outputs)[1:], signs))

    def require_names(self, outputs: Collection[str]) -> None:
        """Raises UnknownName unless a simulator with these outputs serves."""
        if not self.objectives and len(outputs) != 1 and VALUE not in outputs:
            raise UnknownName(
                f"The simulator has the outputs {', '.join(list(outputs)[:20])}. Say which to "
                f"optimize, as in objective: {next(iter(outputs), 'cost')}. With Hydra's sweeper, "
                "the key is hydra.sweeper.objective.",
                "objective",
            )
        available = dict.fromkeys([*outputs, *self.parameters])
        used = [(c.key, c.text, list(c.quantity.names)) for c in self.constraints]
        used += [("objective", o.expression.text, o.names_beyond(outputs)) for o in self.objectives]
        for key, text, names in used:
            if missing := [name for name in names if name not in available]:
                how = " The simulator returns one number; for several, return a dict."
                hint, is_single = suggestion(missing[0], available), list(outputs) == [VALUE]
                raise UnknownName(
                    f"{key} is '{text[:120]}', but '{missing[0]}' is neither a parameter nor "
                    "an output "
                    f"of the simulator. {hint}" + how * is_single,
                    key,
                    is_single or hint.startswith("Did"),
                )

    def evaluate(self, x: Array, outputs: Mapping[str, Any]) -> list[float]:
        """A call's objective, the quantity of each noisy constraint, and any further objectives."""
        if self.observed:
            return [self.observed.sum_of_squares(self.observed.residuals(outputs))]
        self.require_names(outputs)
        values = {**outputs, **dict(zip(self.parameters, x.tolist(), strict=not self.paired))}
        name = VALUE if VALUE in outputs else next(iter(outputs), VALUE)
        found = [(each.expression.text, each(outputs, values)) for each in self.objectives]
        found = found or [(name, outputs[name])]
        found[1:1] = [(constraint.text, constraint.quantity(values)) for constraint in self.noisy]
        for text, value in found:
            if np.size(value) != 1:
                raise EvaluationError(
                    f"'{text}' gives {np.size(value)} numbers, and must give one. Use max(), "
                    "mean() or an index."
                )
        return [float(np.ravel(value)[0]) for _, value in found]


def read_problem(objective: Any, constraints: Any, space: Space, goal: str = "minimize") -> Problem:
    found, texts = read_constraints(constraints, space)
    problem = Problem(space.names, read_objectives(objective, goal), found, texts)
    for expression in (each.expression for each in problem.objectives):
        for name in (name for name in expression.names if name in space.parameters):
            if space.parameters[name].choices:
                why = f"names '{name}', and choices are no numbers. {_AS_AN_OUTPUT}"
                raise refusal("objective", expression.text, why)
        _require_always_active(expression, "objective", space)
    for constraint in found:
        _check(constraint, problem)
    guarded = [_while_active(constraint, problem, space) for constraint in found]
    problem = replace(problem, constraints=guarded)
    return (
        replace(problem, feasible=FeasibleSet(space, problem.known)) if problem.known else problem
    )


def _require_always_active(expression: Expression, key: str, space: Space) -> None:
    for name in expression.names:
        if name in space.parameters and space.parameters[name].when:
            why = f"names '{name}', which can be inactive. {_AS_AN_OUTPUT}"
            raise refusal(key, expression.text, why)


def _while_active(constraint: Constraint, problem: Problem, space: Space) -> Constraint:
    quantity = constraint.quantity
    if not (space.activity and isinstance(quantity, Expression)):
        return constraint
    if constraint.is_equality or not problem.is_known(constraint):
        _require_always_active(quantity, constraint.key, space)
    if not any(space.parameters[name].when for name in quantity.names if name in space.parameters):
        return constraint
    harmless = constraint.limit - constraint.sign * (1 + abs(constraint.limit))
    return replace(constraint, quantity=WhileActive(quantity, space, harmless))


def _check(constraint: Constraint, problem: Problem) -> None:
    quantity, why = constraint.quantity, ""
    if problem.is_known(constraint):
        if constraint.is_probability:
            why = "is a probability of the parameters alone, and they are not random. Remove P()."
        elif isinstance(quantity, Expression) and any(
            isinstance(node, ast.Subscript) for node in ast.walk(quantity.tree)
        ):
            why = "has an index on a parameter, and a parameter is one number. Remove the index."
        elif constraint.is_equality and quantity.linear() is None:
            why = (
                "is an equality that is not linear. Solve it for one parameter inside the "
                "simulator, or give a range with two inequalities."
            )
    elif constraint.is_equality:
        name = next(name for name in quantity.names if name not in problem.parameters)
        why = (
            f"is an equality on '{name}'. That is no parameter, and a noisy output cannot be "
            "held to "
            f"one value: give a range, as in 4.9 <= {name} <= 5.1. If a parameter was meant: "
            f"{suggestion(name, problem.parameters)}"
        )
    if why:
        raise refusal(constraint.key, constraint.text, why)
