"""What is to be optimized: one expression, or the two to four of a trade-off."""

import ast
from collections.abc import Mapping
from typing import Any, NamedTuple

from sasim.errors import ExperimentError
from sasim.expression import Expression, parse_tree
from sasim.schema import wrong

KEY, MOST_OBJECTIVES = "objective", 4


class Objective(NamedTuple):
    expression: Expression
    # Without a leading minus sign.
    name: str
    is_turned: bool
    # -1 for a run that maximizes.
    goal_sign: float

    @property
    def sign(self) -> float:
        """The factor that makes less of the named quantity better."""
        return -self.goal_sign if self.is_turned else self.goal_sign

    def __call__(self, outputs: Mapping[str, Any], values: Mapping[str, Any]) -> Any:
        """As it is written. `values` has the parameters too."""
        if self.expression.text in outputs:
            return outputs[self.expression.text]
        return self.expression(values)

    def names_beyond(self, outputs: Any) -> list[str]:
        """What it needs, unless it is an output itself."""
        return [] if self.expression.text in outputs else list(self.expression.names)


def read_objectives(given: Any, goal: str) -> list[Objective]:
    texts = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if given is not None and not (texts and all(isinstance(t, str) and t.strip() for t in texts)):
        raise wrong(KEY, given, "text such as cost, or a list such as [cost, -throughput]")
    if len(texts) > MOST_OBJECTIVES:
        raise ExperimentError(
            f"{KEY} lists {len(texts)} objectives, and a trade-off can have {MOST_OBJECTIVES}. "
            "Turn the others into constraints, or add some together.",
            KEY,
        )
    found = [_objective(text, -1.0 if goal == "maximize" else 1.0) for text in texts]
    trees = [_form(objective) for objective in found]
    for objective, tree in zip(found, trees, strict=True):
        if trees.count(tree) > 1:
            raise ExperimentError(f"{KEY} names '{objective.name}' twice. Remove one.", KEY)
    return found


def _objective(text: str, goal_sign: float) -> Objective:
    # An output's own name needs no backticks, whatever spaces or dots it has.
    bare = text.removeprefix("-").removeprefix("\u2212").strip() if text[0] in "-\u2212" else text
    tree: ast.expr
    if bare.replace(" ", "").replace(".", "").replace("_", "").isalnum() and bare[0].isalpha():
        tree = ast.Name(bare) if bare == text else ast.UnaryOp(ast.USub(), ast.Name(bare))
    else:
        tree = parse_tree(text, KEY)
    if isinstance(tree, ast.Tuple):
        raise ExperimentError(f"{KEY} is '{text}'. For several, write a list: [{text}]", KEY)
    inner = _unturned(tree)
    name = inner.id if isinstance(inner, ast.Name) else text if inner is tree else bare
    return Objective(Expression(tree, text, KEY), name, inner is not tree, goal_sign)


def _form(objective: Objective) -> str:
    tree = _unturned(objective.expression.tree)
    return tree.id.strip() if isinstance(tree, ast.Name) else ast.dump(tree)


def _unturned(tree: ast.expr) -> ast.expr:
    return tree.operand if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub) else tree
