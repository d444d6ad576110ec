"""What is said before the first call, if workers would have nothing to do."""

import math

from sasim.methods.settings import (
    Auto,
    MethodSettings,
    batch_of,
    is_on_arrival,
    lookahead_of,
    takes,
)


def idle_advice(method: MethodSettings, at_once: int, workers: int) -> str:
    return (
        f"Only {at_once} calls can run at once, so the {workers} workers will be busy at most "
        f"{at_once / workers:.0%} of the time: {_remedy(method, workers)}."
    )


def _remedy(method: MethodSettings, workers: int) -> str:
    if is_on_arrival(method):
        if batch_of(method):
            return "remove method.batch to use them all"
        return "with more, this budget would leave the search too few steps"
    if not takes(method, "order"):
        own = "raise method.directions, or " * takes(method, "directions")
        return f"{own}use method=auto with method.order=arrival"
    lookahead = lookahead_of(method)
    first = "set method.order=arrival" + " in place of method.lookahead" * bool(lookahead)
    if isinstance(method, Auto):
        other = f"set method.batch={math.ceil(workers / (1 + lookahead))}"
        other += " in place of method.directions" * bool(method.directions)
    else:
        keys = [f"method.{key}" for key in ("directions", "lookahead") if takes(method, key)]
        other = f"raise {' or '.join(keys)}"
    if batch_of(method):
        first += " and remove method.batch"
    return f"{first} to use them all, or for a run that does not depend on their timing, {other}"
