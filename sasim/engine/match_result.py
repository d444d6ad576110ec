"""How the answer did against the start, in fresh matches."""

import math

import numpy as np
from scipy.special import ndtri

from sasim.log.limits import UNBOUNDED
from sasim.log.result import MatchResult
from sasim.methods.evidence.comparison import CONFIDENCE, Sample, mean_and_interval
from sasim.space import Array

# The chance with which the matches that are advised would show a lead that is real.
POWER = 0.8
# A perfect score has no Elo, and is shown as this share's.
MOST_SHARE = 0.999


def are_shares_of_points(least: float, greatest: float, mean: float) -> bool:
    """Of all scores of a run."""
    return bool(least >= 0 and greatest <= 1 and abs(mean - 0.5) < 0.25)


def match_result(leads: Array, are_shares: bool) -> MatchResult:
    """`leads` are by how much the answer did better than an equal would, in each match."""
    sample, (lead, (low, high)) = Sample.of(leads), mean_and_interval(leads)
    needed = None
    if low < 0 < high < math.inf and abs(lead) > 1e-9 * sample.deviation:
        enough = (float(ndtri(CONFIDENCE) + ndtri(POWER)) * sample.deviation / lead) ** 2
        needed = int(float(f"{max(enough, 2 * sample.size):.2g}"))
    if not (are_shares and sample.size > 1):
        return MatchResult(sample.size, math.nan, UNBOUNDED, needed)
    return MatchResult(sample.size, _elo(lead), (_elo(low), _elo(high)), needed)


def score_of(leads: Array, are_shares: bool, sign: float) -> tuple[float, tuple[float, float]]:
    """The answer's score, without any advantage of its side. `sign` is −1 if more is better."""
    score, ends = mean_and_interval(0.5 * are_shares - sign * leads)
    if not (are_shares and math.isfinite(ends[0])):
        return score, ends
    score, low, high = np.clip([score, *ends], 0, 1).tolist()
    return score, (low, high)


def _elo(lead: float) -> float:
    share = min(max(0.5 + lead, 1 - MOST_SHARE), MOST_SHARE)
    return 400 * math.log10(share / (1 - share))
