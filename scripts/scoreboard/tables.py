"""The benchmark's figures as Markdown."""

import numpy as np
from common import markdown

from scoreboard.scores import geometric_mean
from scoreboard.sets import SETS, case_named, is_certified

PEERS_SHOWN = 4


def _two_digits(number):
    return f"{float(f'{number:.2g}'):g}"


def _worst_loss(standing):
    """The case, and how many times sasim's gap there is the best peer's."""
    name = max(standing.ratios, key=standing.ratios.get)
    return name, standing.ratios[name]


def _losses(standing):
    return sum(ratio > 1.005 for ratio in standing.ratios.values())


def _beside_best_peer(set_name, standing):
    """sasim's figure, the best single peer, that peer's figure, and whether the peer is ahead."""
    if is_certified(set_name):
        tool = max(standing.tool_scores, key=standing.solved)
        own, other = standing.solved(), standing.solved(tool)
        return f"solves {own}", tool, f"solves {other}", other > own
    tool, score = next(iter(standing.tool_scores.items()))
    return _two_digits(standing.score), tool, _two_digits(score), score < standing.score


def _loss_cell(set_name, standing):
    name, ratio = _worst_loss(standing)
    if is_certified(set_name):
        missed = sum(
            stick.best_peer_gap <= stick.floor < standing.gaps[case]
            for case, stick in standing.yardsticks.items()
        )
        return f"misses {missed} that a peer solves"
    if not _losses(standing):
        return "none"
    winner = next(iter(standing.yardsticks[name].tools))
    return f"{_losses(standing)}; the worst by {_two_digits(ratio)} times, to {winner}"


def summary(standings):
    rows = []
    for name, standing in standings.items():
        own, tool, other, _ = _beside_best_peer(name, standing)
        held_out = "yes" if SETS[name].is_held_out else "no"
        label = f"[{name}](#{name})", SETS[name].about, len(standing.runs), held_out
        rows.append([*label, own, f"{tool}: {other}", _loss_cell(name, standing)])
    header = ["set", "problems", "cases", "held out", "sasim", "best single peer", "cases lost"]
    return markdown(header, rows)


def choosing_a_tool(standings):
    rows = []
    for name, standing in standings.items():
        if SETS[name].is_held_out:
            own, tool, other, is_ahead = _beside_best_peer(name, standing)
            kind = f"{SETS[name].about} ({len(standing.runs)})"
            loss = _loss_cell(name, standing)
            # A lead too small to show in the figures is no reason to choose a tool.
            use = "either" if own == other else f"**{tool}**" if is_ahead else "sasim"
            rows.append([kind, own, f"{tool}: {other}", loss, use])
    header = ["kind of problem (cases)", "sasim", "best single peer", "cases sasim loses", "use"]
    return markdown(header, rows)


def against_peers(set_name, standing):
    rows, has_limits = [], standing.count(lambda run, _: "violation" in run)
    for name, stick in standing.yardsticks.items():
        case, ratio = case_named(set_name, name), standing.ratios.get(name)
        shown = "no peer gains" if ratio is None else _two_digits(ratio)
        peers = [f"{tool} {_two_digits(gap)}" for tool, gap in stick.tools.items()]
        rows.append(
            [
                name,
                case.dim,
                case.budget,
                _two_digits(standing.gaps[name]),
                _two_digits(max(stick.gaps(standing.runs[name]).max(), stick.floor)),
                f"**{shown}**" if ratio and ratio > 1.005 else shown,
                ", ".join(peers[:PEERS_SHOWN]),
            ]
        )
    header = ["case", "parameters", "budget", "gap", "worst run", "ratio", "the best peers' gaps"]
    total = standing.count(lambda *_: True)
    if has_limits:
        feasible = standing.count(lambda run, _: run.get("violation") == 0)
        claimed = standing.count(lambda run, _: run.get("feasible"))
        wrongly = standing.count(lambda run, _: run.get("feasible") and run["violation"])
        remark = (
            f"Of sasim's {total} answers, {feasible} truly meet every constraint. It reported "
            f"`feasible=True` for {claimed}, and was wrong about {wrongly} of those."
        )
    else:
        worse = standing.count(lambda _, gap: gap > 1 + 1e-9)
        remark = f"Of sasim's {total} runs, {worse} ended worse than their start."
    return f"{remark}\n\n{markdown(header, rows)}"


def certified_fits(standing):
    tools = ", ".join(f"{tool} {standing.solved(tool)}" for tool in standing.tool_scores)
    floor = next(iter(standing.yardsticks.values())).floor
    missed = standing.count(lambda _, gap: gap > floor)
    successes = standing.count(lambda run, gap: gap > floor and run.get("success"))
    sure = standing.count(lambda run, gap: gap > floor and run.get("sure elsewhere"))
    unsolved = ", ".join(name for name, gap in standing.gaps.items() if gap > floor)
    return (
        f"Of {len(standing.runs)} fits, sasim solves {standing.solved()}; {tools}. Of sasim's "
        f"{standing.count(lambda *_: True)} runs, {missed} miss. {successes} of those report "
        f"success, and {sure} also give an interval that excludes a certified value.\n\n"
        f"sasim does not solve {unsolved}."
    )


def checks(standing):
    rows = []
    for name, runs in standing.runs.items():
        errors = np.maximum([run["value"] for run in runs], 0)
        rows.append([name, _two_digits(np.median(errors)), _two_digits(errors.max())])
    return markdown(["problem and error", "median", "worst run"], rows)


def settings(standing):
    """Cases are named "case, setting". Each setting's gap is given over the first one's."""
    by_setting = {}
    for name in standing.runs:
        by_setting.setdefault(name.split(", ")[1], []).append(name)
    gaps = np.array([[standing.gaps[name] for name in names] for names in by_setting.values()])
    is_timed = standing.count(lambda run, _: "time" in run)
    rows = []
    for (setting, names), ratios in zip(by_setting.items(), gaps / gaps[0], strict=True):
        rows.append([setting, _two_digits(geometric_mean(ratios)), _two_digits(ratios.max())])
        if is_timed:
            times = [np.median([run["time"] for run in standing.runs[name]]) for name in names]
            rows[-1].append(_two_digits(np.mean(times)))
    header = ["setting", "gap over the default's", "in the worst case", "time over the ideal"]
    return markdown(header[: len(rows[0])], rows)
