"""In words: whether more calls are worth it, and what matters."""

import math

from sasim.analysis.effects import Effect, default_tolerance
from sasim.analysis.landscape import landscape_of
from sasim.analysis.match_summary import match_verdict
from sasim.analysis.view import View
from sasim.analysis.wording import Table, listed, printable, roughly, shown_value
from sasim.log.result import Result

_VERDICTS = {
    "settled": "The search has settled, so more calls are hardly worth it.",
    "improving": "The search was still improving, so more calls are worth it.",
    "stalled": (
        "The search stalled, so the answer may be far from the best. Try another start or seed, "
        "or give the parameters bounds or a scale."
    ),
}
_SETTLED_FIT = (
    "The fit has settled. More calls can remove only the simulator's own noise, and not that of "
    "the data."
)
_SETTLED_EXACT_FIT = "The fit has settled: no small change of the parameters makes it better."
_CANNOT_TELL = (
    "This run cannot tell how much is left to gain. See in the report whether its progress has "
    "levelled off."
)


def verdict_line(result: Result) -> str:
    """What is left to gain, and the run's verdict on that."""
    if result.status == "infeasible":
        return ""
    if result.front:
        return _front_line(result)
    if result.match:
        return f"{_VERDICTS.get(result.verdict or '', '')} {match_verdict(result)}".strip()
    if result.fit and result.verdict == "settled":
        return _SETTLED_EXACT_FIT if result.fun_source == "exact" else _SETTLED_FIT
    verdict = _VERDICTS.get(result.verdict or "")
    if math.isinf(result.further_gain[1]):
        return verdict or _CANNOT_TELL
    verdict = verdict or "More calls are worth it if that much matters to you."
    return f"{_further_gain_line(result)} {verdict}"


def _as_percent(share: float, before: str = "") -> str:
    return f"{before}{share:.{1 if share < 0.1 else 0}%}" if share >= 0.001 else "under 0.1%"


def _front_line(result: Result) -> str:
    growth = result._front_growth
    if result.status == "converged":
        return "No point is left to try, so the front has settled."
    if math.isnan(growth):
        return "The calls are too few to tell whether the front is still moving."
    part = _as_percent(growth)
    line = f"The last third of the calls added {part} to the front's hypervolume."
    if result.verdict == "unknown":
        return line
    if result.verdict == "settled":
        return f"{line} The front has settled, so more calls are hardly worth it."
    return f"{line} The front is still moving, so more calls are worth it."


def _further_gain_line(result: Result) -> str:
    low, high = result.further_gain
    amount = f"{roughly(low)} to {roughly(high)}" if low > high / 10 else f"at most {roughly(high)}"
    line = f"The nearby optimum is better than the answer by {amount}, at 95%."
    if not result.improvement_interval[0] > 0:
        return line
    if high > result.improvement:
        return f"{line} That may be more than the improvement so far."
    part = _as_percent(high / result.improvement, "up to ")
    return f"{line} That is {part} of the improvement so far."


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
