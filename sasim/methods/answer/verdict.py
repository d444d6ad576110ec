"""The one verdict on a run. `success`, `further_gain`, the summary and the report follow it."""

import dataclasses
from typing import Literal

import numpy as np

from sasim.methods.answer.choice import Answer, Choice
from sasim.methods.evidence.comparison import mean_and_interval
from sasim.methods.findings import Findings, Region
from sasim.space import Space

Verdict = Literal["settled", "improving", "stalled", "unknown"]
# A further gain below this share of the improvement so far is not worth more calls.
SMALL_GAIN = 0.02
# A search that ends within this many sizes of the start has stayed there.
NEAR_START = 0.01
REFUTED = "The search's own point was beaten by another, so its picture of the objective is wrong."


def judged(
    choice: Choice, answer: Answer, findings: Findings, is_moving: bool, space: Space
) -> tuple[Verdict, Findings]:
    """The verdict, and the findings without the claims that it or the final calls contradict."""
    improvement, (least_improvement, _) = mean_and_interval(answer.gains, answer.is_exact)
    small = SMALL_GAIN * improvement if least_improvement > 0 else 0.0
    is_lost = _has_led_nowhere(choice, answer, findings.region, space)
    region = _standing_claims(choice, answer, findings.region, small)
    verdict: Verdict = "unknown"
    if fit := findings.fit:
        is_moving = is_moving or (fit.is_gaining and not fit.is_at_minimum)
        is_lost = is_lost or not (fit.is_at_minimum or is_moving)
        verdict = "settled" if fit.is_at_minimum and region.low is not None else verdict
    elif region.gain and small:
        low, high = region.gain
        verdict = "settled" if high < small else "improving" if low > small else verdict
    if is_moving and verdict == "settled":
        region = dataclasses.replace(region, gain=None)
    verdict = "stalled" if is_lost else "improving" if is_moving else verdict
    if verdict == "stalled":
        region = Region(reason="The search stalled.")
    if fit and (verdict == "stalled" or not fit.is_at_minimum):
        # Residuals that the search has left say nothing about the model or the data.
        fit = fit._replace(
            misfits=[False] * len(fit.misfits), undetermined=fit.undetermined & False, trade_offs=[]
        )
    return verdict, findings._replace(region=region, fit=fit)


def _has_led_nowhere(choice: Choice, answer: Answer, region: Region, space: Space) -> bool:
    """Whether the search left the start for a worse point, and nothing better was found."""
    own, x = choice.candidates[0].x, answer.estimate.x
    way = (space.to_working(own) - space.to_working(choice.start)) / space.size
    is_worse = choice.loses_to_start(x) or np.array_equal(x, choice.start)
    foreseen = region.gain[1] if region.gain else 0.0
    return is_worse and np.abs(way).max() > NEAR_START and choice.shortfall(choice.start) > foreseen


def _standing_claims(choice: Choice, answer: Answer, region: Region, small: float) -> Region:
    if answer.source == "search":
        return region
    shortfall = choice.shortfall(answer.estimate.x)
    if answer.source != "best call" or shortfall > max(small, *region.gain or (0.0,)):
        return Region(reason=REFUTED)
    # The search has erred by the shortfall, so it cannot vouch for less than that.
    gain = region.gain and (region.gain[0], max(region.gain[1], shortfall))
    return dataclasses.replace(region, gain=gain)
