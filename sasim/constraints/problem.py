"""The objective and the constraints of an experiment, and what they make of a call's outputs."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sasim.constraints.expression import EvaluationError, Expression, parse_tree, refusal
from sasim.constraints.feasible_set import FeasibleSet
from sasim.constraints.statements import Component, Constraint, read_constraints
from sasim.errors import suggestion
from sasim.observed import Observed
from sasim.space import Array, Space

# The name of the number that a simulator returns without one.
VALUE = "value"


class UnknownName(EvaluationError):
    """An expression names what is neither a parameter nor an output."""

    def __init__(self, message: str, key: str, is_slip: bool = True) -> None:
        """Unless it `is_slip`, the simulator may have left the output out of this call alone."""
        super().__init__(message)
        self.key, self.is_slip = key, is_slip


@dataclass(frozen=True)
class Problem:
    parameters: list[str]
    objective: Expression | None
    # In the order given, and the texts that config.yaml holds.
    constraints: list[Constraint]
    texts: list[str]
    # None if no constraint is on the parameters alone.
    feasible: FeasibleSet | None = None
    # In a fit, the data. The objective is then the sum of squared residuals.
    observed: Observed | None = None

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
        return bool(self.objective or self.noisy or self.observed)

    @property
    def quantity_count(self) -> int:
        return len(self.observed.values) if self.observed else len(self.noisy)

    def quantities(self, x: Array, outputs: Mapping[str, Any]) -> Array:
        """What a method learns of a call beside its objective."""
        if self.observed:
            return self.observed.residuals(outputs)
        return np.array(self.evaluate(x, outputs)[1:])

    def require_names(self, outputs: Collection[str]) -> None:
        """Raises UnknownName unless a simulator with these outputs serves."""
        if self.objective is None and len(outputs) != 1 and VALUE not in outputs:
            raise UnknownName(
                f"The simulator has the outputs {', '.join(list(outputs)[:20])}. Say which to "
                f"optimize, as in objective: {next(iter(outputs), 'cost')}.",
                "objective",
            )
        available = dict.fromkeys([*outputs, *self.parameters])
        used = [(c.key, c.text, c.quantity.names) for c in self.constraints]
        if self.objective and self.objective.text not in outputs:
            used.append(("objective", self.objective.text, self.objective.names))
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
        """The objective of a call, and then the quantity of each noisy constraint."""
        if self.observed:
            return [self.observed.sum_of_squares(self.observed.residuals(outputs))]
        self.require_names(outputs)
        values = {**outputs, **dict(zip(self.parameters, x.tolist(), strict=True))}
        if self.objective is None or self.objective.text in outputs:
            name = (
                self.objective.text
                if self.objective
                else VALUE
                if VALUE in outputs
                else next(iter(outputs))
            )
            found = [(name, outputs[name])]
        else:
            found = [(self.objective.text, self.objective(values))]
        found += [(constraint.text, constraint.quantity(values)) for constraint in self.noisy]
        for text, value in found:
            if np.size(value) != 1:
                raise EvaluationError(
                    f"'{text}' gives {np.size(value)} numbers, and must give one. Use max(), "
                    "mean() or an index."
                )
        return [float(np.ravel(value)[0]) for _, value in found]


def read_problem(objective: str | None, constraints: Any, space: Space) -> Problem:
    found, texts = read_constraints(constraints, space.names, space.user_start)
    problem = Problem(space.names, _objective(objective), found, texts)
    used = [
        (c.key, c.text, c.quantity.names) for c in found if not isinstance(c.quantity, Component)
    ]
    used += [("objective", objective or "", problem.objective.names)] if problem.objective else []
    for key, text, names in used:
        if chosen := [n for n in names if n in space.parameters and space.parameters[n].choices]:
            raise refusal(
                key,
                text,
                f"names '{chosen[0]}', and choices are no numbers. Return what depends on it as "
                f"an output.",
            )
    for constraint in found:
        _check(constraint, problem)
    return (
        replace(problem, feasible=FeasibleSet(space, problem.known)) if problem.known else problem
    )


def _objective(text: str | None) -> Expression | None:
    if text is None:
        return None
    # An output's own name needs no backticks, whatever spaces or dots it has.
    is_name = (
        text.replace(" ", "").replace(".", "").replace("_", "").isalnum() and text[0].isalpha()
    )
    tree = ast.Name(text) if is_name else parse_tree(text, "objective")
    return Expression(tree, text, "objective")


def _check(constraint: Constraint, problem: Problem) -> None:
    quantity, why = constraint.quantity, ""
    if problem.is_known(constraint):
        if constraint.is_probability:
            why = "is a probability of the parameters alone, and they are not random. Remove P()."
        elif not isinstance(quantity, Component) and any(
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
