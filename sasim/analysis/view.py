"""A run's tables as NumPy arrays, each made once."""

import math
import shlex
import weakref
from collections.abc import Callable
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sasim.constraints.objectives import Objective, read_objectives
from sasim.constraints.problem import Problem, read_problem
from sasim.constraints.statements import PYTHON_FUNCTION
from sasim.log.reader import Source, as_run
from sasim.log.result import Run
from sasim.log.tables import matrix, output_columns
from sasim.parameter import read_parameter
from sasim.space import Array, Mask, Space

T = TypeVar("T")


class View:
    def __init__(self, run: Run) -> None:
        self.config, self.result, self.names = run.config, run.result, run.names
        self.observations, self.iterations = run.observations, run.iterations
        self.method: str = run.config["method"]["name"]
        # For commands that are suggested. A run in memory has none.
        self.place = shlex.quote(str(run.path)) if run.path else None
        # A Hydra program's jobs are beyond `sasim eval`.
        self.can_be_called = bool(self.place) and "hydra" not in run.config["simulator"]
        self.sign = -1.0 if run.config["goal"] == "maximize" else 1.0

    @cached_property
    def space(self) -> Space:
        return Space(
            {name: read_parameter(p, name) for name, p in self.config["parameters"].items()}
        )

    @cached_property
    def objectives(self) -> list[Objective]:
        return read_objectives(self.config.get("objective"), self.config["goal"])

    @cached_property
    def problem(self) -> Problem:
        """Without the constraints that were Python functions, which a directory cannot hold."""
        texts = [text for text in self.config.get("constraints", []) if text != PYTHON_FUNCTION]
        return read_problem(self.config.get("objective"), texts, self.space)

    def evaluated(self, rows: np.ndarray) -> Array:
        """`Problem.evaluate` of these calls, which must have worked, in a row each."""
        headings, problem = output_columns(self.observations.schema), self.problem
        logged = self.observations.select(list(headings.values())).take(rows).to_pylist()
        outputs = [
            {name: np.asarray(row[h], float) for name, h in headings.items() if row[h] is not None}
            for row in logged
        ]
        found = [problem.evaluate(x, own) for x, own in zip(self.x[rows], outputs, strict=True)]
        return np.reshape(found, (len(rows), 1 + problem.quantity_count))

    @property
    def has_a_front(self) -> bool:
        return isinstance(self.config.get("objective"), list)

    @property
    def is_paired(self) -> bool:
        return bool(self.config.get("paired"))

    @cached_property
    def size(self) -> Array:
        return self.space.size_at(self.answer)

    def column(self, name: str) -> np.ndarray:
        return np.asarray(self.observations[name].to_numpy())

    def has_role(self, *roles: str) -> Mask:
        return np.asarray(pc.is_in(self.observations["role"], pa.array(roles)).to_numpy(), bool)

    def per_iteration(self, name: str) -> np.ndarray:
        column = self.iterations[name]
        is_vector = name in ("x", "average", "gradient")
        return matrix(column, len(self.names)) if is_vector else np.asarray(column.to_numpy())

    @cached_property
    def x(self) -> Array:
        return self.space.filled(matrix(self.observations["x"], len(self.names)))

    @cached_property
    def opponents(self) -> Array:
        """The second side of each match."""
        return matrix(self.observations["opponent"], len(self.names))

    @cached_property
    def ok(self) -> Mask:
        return np.asarray(pc.equal(self.observations["status"], "ok").to_numpy(), bool)

    @cached_property
    def values(self) -> Array:
        """NaN for every failed call."""
        return np.where(self.ok, self.column("value"), math.nan)

    @cached_property
    def iterates(self) -> Array:
        return self.space.filled(self.per_iteration("x"))

    @cached_property
    def averages(self) -> Array:
        return self.space.filled(self.per_iteration("average"))

    @cached_property
    def answer(self) -> Array:
        if self.result:
            return self.space.filled(self.result.x)
        if not len(self.iterations):
            return self.space.user_start
        latest: Array = self.averages[-1]
        return self.space.snapped(latest)

    @cached_property
    def is_final(self) -> Mask:
        """The final calls at the answer. Others may have tried a point that then lost."""
        is_at_answer: Mask = (self.x == self.answer).all(axis=1)
        return self.has_role("final", "start") & is_at_answer

    @cached_property
    def pairs(self) -> np.ndarray:
        """The rows of the plus sides of whole pairs; the other side is the next row."""
        if self.is_paired:
            return np.empty(0, int)
        follows = np.diff(self.column("id")) == 1
        whole = (
            self.has_role("plus")[:-1]
            & self.has_role("minus", "center")[1:]
            & self.ok[:-1]
            & self.ok[1:]
        )
        return np.flatnonzero(whole & follows)

    @cached_property
    def progress(self) -> tuple[Array, Array]:
        """(calls, value) near the iterate: at the centres if there are any, else a pair's mean."""
        ids, centres = self.column("id"), self.has_role("center") & self.ok & (not self.is_paired)
        if centres.any():
            return ids[centres] + 1.0, self.values[centres]
        return ids[self.pairs] + 2.0, self.values[self.pairs] / 2 + self.values[self.pairs + 1] / 2


_views: weakref.WeakKeyDictionary[Run, View] = weakref.WeakKeyDictionary()


def view_of(source: Source) -> View:
    run = as_run(source)
    if run not in _views:
        _views[run] = View(run)
    return _views[run]


def once_per_view(function: Callable[[View], T]) -> Callable[[View], T]:
    found: weakref.WeakKeyDictionary[View, T] = weakref.WeakKeyDictionary()

    @wraps(function)
    def cached(view: View) -> T:
        if view not in found:
            found[view] = function(view)
        return found[view]

    return cached
