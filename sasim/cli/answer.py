"""A point of a run's front, or its answer as a point of another experiment."""

from sasim.analysis.view import view_of
from sasim.analysis.wording import listed
from sasim.errors import ExperimentError
from sasim.log.result import Run
from sasim.parameter import choice_index
from sasim.space import Array, Space


def front_point(run: Run, place: str, words: list[str]) -> Array:
    view = view_of(run)
    if not view.has_a_front:
        raise ExperimentError(
            f"{place} has one objective, and so no front. Write answer in place of front."
        )
    if not (front := run.result.front if run.result else []):
        why = (
            "it found no feasible point" if run.result else "that is worked out when the run stops"
        )
        raise ExperimentError(f"{place} has no front: {why}.")
    if len(words) != 1 or words[0] not in map(str, range(len(front))):
        raise ExperimentError(
            f"Name one point of the front, from 0 to {len(front) - 1}, as in: "
            f"sasim eval {view.place or place} front 0"
        )
    return view.space.filled(front[int(words[0])].x)


def answer_in(space: Space, run: Run, place: str) -> tuple[Array, list[str]]:
    """By name, with notes. What both hold fixed may differ from case to case, and is kept."""
    view = view_of(run)
    values = view.space.values(view.answer)
    varies = dict(zip(space.names, space.free, strict=True))
    found = {
        name: values[name]
        for name, was_free in zip(view.space.names, view.space.free, strict=True)
        if name in values and (was_free or varies.get(name))
    }
    if not found.keys() & set(space.names):
        raise ExperimentError(
            f"{place} has an answer for {listed(list(found))}, but this experiment's "
            f"parameters are {listed(space.names)}. Give them the same names."
        )
    x = space.user_start.copy()
    for i, (name, parameter) in enumerate(space.parameters.items()):
        if name in found:
            value = found[name]
            number = choice_index(parameter.choices, value) if parameter.choices else value
            if not isinstance(number, int | float):
                raise ExperimentError(
                    f"The answer of {place} has {name} = {value}, which is no value of {name} in "
                    "this experiment. Add it to the choices."
                )
            x[i] = number
    is_outside = space.free & ((x < space.user_lower) | (x > space.user_upper))
    remarks = {
        "The run has no answer for {}, so the start is used.": [
            name
            for name, free in zip(space.names, space.free & space.active(x), strict=True)
            if free and name not in found
        ],
        "This experiment fixes {} at another value than the run did.": [
            name
            for name, value in space.values(x).items()
            if name not in found and values.get(name, value) != value
        ],
        "This experiment does not use the answer's {}.": [n for n in found if n not in space.names],
        "The answer lies outside this experiment's bounds for {}.": [
            name for name, outside in zip(space.names, is_outside, strict=True) if outside
        ],
    }
    notes = [text.format(listed(names)) for text, names in remarks.items() if names]
    return x, notes + ["The run has not ended, so this is its point so far."] * (not run.result)
