"""In words: whether more calls are worth it, and what matters."""

import math

import numpy as np

from sasim.analysis.effects import Effect, default_tolerance
from sasim.analysis.landscape import landscape_of
from sasim.analysis.view import View
from sasim.analysis.wording import Table, listed, printable, roughly, shown_value
from sasim.log.result import Result

# A further gain below this share of the improvement so far is not worth more calls.
SMALL_GAIN = 0.02


def further_gain_line(result: Result) -> str:
    (low, high), gained = result.further_gain, result.improvement
    if result.status == "infeasible":
        return ""
    if result.fit:
        is_settled = np.isfinite(result.interval()).any()
        return (
            "The fit has settled. More calls can remove only the simulator's own noise, and "
            "not that of the data." * bool(is_settled)
        )
    if math.isinf(high):
        return (
            "This run cannot tell how much is left to gain. See in the report whether its "
            "progress has levelled off."
        )
    about = f"The nearby optimum is better than the answer by at most {roughly(high)}"
    if low > high / 10:
        about = f"The nearby optimum is better than the answer by {roughly(low)} to {roughly(high)}"
    if not result.improvement_interval[0] > 0:
        return f"{about}, at 95%. More calls are worth it if that much matters to you."
    share = high / gained
    about += ", at 95%. That is " + (
        "under 0.1%"
        if share < 0.001
        else f"up to {share:.1%}"
        if share < 0.1
        else f"up to {share:.0%}"
    )
    advice = "may be worth it"
    if share < SMALL_GAIN or low / gained > SMALL_GAIN:
        advice = "are hardly worth it" if share < SMALL_GAIN else "are worth it"
    return f"{about} of the improvement so far, so more calls {advice}."


def within_text(effect: Effect, view: View) -> str:
    if effect.within is None:
        return ""
    if view.space.parameters[effect.name].choices:
        return listed([shown_value(choice) for choice in effect.within])
    low, high = effect.within
    # Enough digits to tell the ends apart.
    digits = (
        3 + max(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) - 1, 0)
        if high > low
        else 6
    )
    ends = [shown_value(end, min(digits, 12)) for end in dict.fromkeys(effect.within)]
    return " to ".join(f"{float(end):.12g}" for end in ends)


def importance_text(effect: Effect) -> str:
    share = "under 1%" if effect.importance < 0.01 else f"{effect.importance:.0%}"
    return (
        "no effect" if effect.matters is False else share + " (unsure)" * (effect.matters is None)
    )


def within_heading(view: View) -> str:
    return f"values that worsen the objective by under {default_tolerance(view):g}"


def effect_table(found: list[Effect], view: View) -> Table:
    rows = [["parameter", "importance", within_heading(view)]]
    rows += [[printable(e.name), importance_text(e), within_text(e, view)] for e in found]
    return [row[: 3 if landscape_of(view) else 2] for row in rows]


def effects_note(view: View) -> str:
    if landscape_of(view) is None:
        return (
            "A parameter's importance is its share of the objective's curvature, over that "
            "parameter's own size, as the slopes along the search show it. There are too many "
            "parameters, or too few calls, for a model of the objective."
        )
    limits = ", or a constraint is broken" * ("constraints" in view.config)
    return (
        "A parameter's importance is its share of the change in the objective when each is moved "
        "by an eighth of its range, or half of its size. The next column shows how far it can be "
        "moved alone, as far as the calls show, before the objective is "
        f"{default_tolerance(view):g} worse{limits}."
    )
