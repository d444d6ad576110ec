"""In words: how the answer of a run of matches did against the start."""

import math
import shlex

from sasim.analysis.wording import with_interval
from sasim.log.result import MatchResult, Result

NOT_PLAYED = "The answer has not met the start. It does so in the last matches of a run."


def score_lines(score: float, interval: tuple[float, float], match: MatchResult) -> list[str]:
    value, ends = with_interval(score, interval)
    lines = [
        f"Score against the start: {value}, 95% interval {ends}, in {match.matches:,} fresh "
        "matches with the sides taking turns."
    ]
    low, high = match.elo_interval
    if math.isnan(match.elo):
        lines.append("That is the lead over an equal setting, so 0 is even.")
    elif math.isinf(match.elo):
        lines.append(f"In Elo, the 95% interval is [{low:+.1f}, {high:+.1f}].")
    else:
        lines.append(f"That is {match.elo:+.1f} Elo, 95% interval [{low:+.1f}, {high:+.1f}].")
    return lines


def match_lines(result: Result) -> list[str]:
    if not (result.match and result.match.matches):
        is_the_start = result.improvement_interval == (0, 0)
        return ["The answer is the start itself." if is_the_start else NOT_PLAYED]
    return score_lines(result.fun, result.fun_interval, result.match)


def standing_line(match: MatchResult, lead: tuple[float, float]) -> str:
    """`lead` is the interval of the improvement."""
    if lead[0] > 0 or lead[1] < 0:
        return f"The answer is {'better' if lead[0] > 0 else 'worse'} than the start."
    text = "These matches cannot tell whether the answer is better than the start."
    if match.matches_to_decide:
        text += f" If the difference is real, about {match.matches_to_decide:,} more would."
    return text


def match_verdict(result: Result) -> str:
    if not (match := result.match) or not match.matches:
        return ""
    text = standing_line(match, result.improvement_interval)
    if match.matches_to_decide and result.run_dir:
        place, count = shlex.quote(str(result.run_dir)), min(match.matches_to_decide, 1_000_000)
        text += f" To play them: sasim eval {place} answer --repeat {count}"
    return text
