"""A sweep's results as tables, for the terminal and the report alike."""

from collections import Counter
from typing import Any

import numpy as np

from sasim.analysis.ranking import Group, Problems, rank
from sasim.analysis.summary import shortened
from sasim.analysis.wording import (
    Table,
    aligned,
    describe_settings,
    listed,
    printable,
    shown_value,
    with_interval,
)
from sasim.log.reader import Sweep
from sasim.log.result import Run

ANSWER_COLUMNS = 5
FITS_CAPTION = (
    "How each group fits. The rank goes by the plain sum of squares, so with a robust loss or "
    "several outputs, go by an estimated sigma or by data that are held back."
)


def ranking_table(groups: list[Group]) -> Table:
    rows = [["rank", "settings", "runs", "objective", "95% interval", "against the best"]]
    for place, group in enumerate(groups, 1):
        count = f"{len(group.objectives)}/{len(group.runs)}"
        cells = with_interval(group.mean, group.interval)
        rows.append(
            [
                str(place) if group.objectives else "-",
                describe_settings(group.settings),
                count,
                *cells,
                group.standing,
            ]
        )
    return rows


def answer_table(groups: list[Group]) -> tuple[Table, str]:
    """Each group's median answer, or for a lone group each run's; and a line that says which."""
    if len(groups) == 1:
        runs = groups[0].runs
        labelled = [(str(run.config["seed"]), [run]) for run in runs]
        title, caption = "seed", "The answer of each run"
    else:
        labelled = [(describe_settings(group.settings), group.runs) for group in groups]
        title, caption = "settings", "The answer of each group, as the median over its seeds"
    names = list(dict.fromkeys(name for _, runs in labelled for name in runs[0].names))
    shown = names[:ANSWER_COLUMNS]
    rows = [[title, *map(printable, shown)]]
    for label, runs in labelled:
        rows.append([label, *(shown_value(typical_answer(runs, name)) for name in shown)])
    if len(names) > len(shown):
        caption += f" ({len(shown)} of {len(names):,} parameters; sasim export writes all)"
    return rows, f"{caption}."


def fits_table(groups: list[Group]) -> Table:
    """The medians over each group's seeds."""
    rows = [["settings", "output", "RMSE", "R²", "noise of the data (sigma)"]]
    for group in groups:
        fits = [run.result.fit for run in group.runs if run.result and run.result.fit]
        for name in fits[0].rmse if fits else ():
            figures = [
                [each.get(name, np.nan) for each in (f.rmse, f.r_squared, f.sigma)] for f in fits
            ]
            cells = (
                "" if np.isnan(value) else f"{value:.4g}" for value in np.median(figures, axis=0)
            )
            output = printable(name) + " (held back)" * (name in fits[0].validated)
            rows.append([describe_settings(group.settings), output, *cells])
    return rows


def typical_answer(runs: list[Run], name: str) -> Any:
    """The median over the runs, or of choices the commonest."""
    values = [
        run.result.parameters[name]
        for run in runs
        if run.result and run.result.nfev and name in run.names
    ]
    if not values or any("choices" in run.config["parameters"].get(name, ()) for run in runs):
        return Counter(values).most_common(1)[0][0] if values else "-"
    return float(np.median(np.array(values, float)))


def comparison_table(problems: Problems) -> Table:
    """A row for each problem of the sweep, with its best group."""
    best = [groups[0] for _, groups in problems]
    names = list(dict.fromkeys(name for group in best for name in group.runs[0].names))[
        :ANSWER_COLUMNS
    ]
    has_rivals = any(len(groups) > 1 for _, groups in problems)
    rows = [
        [
            *map(printable, problems[0][0]),
            *["best settings"] * has_rivals,
            "objective",
            "95% interval",
            *map(printable, names),
        ]
    ]
    for (problem, _), group in zip(problems, best, strict=True):
        rows.append(
            [
                *map(shown_value, problem.values()),
                *[describe_settings(group.settings)] * has_rivals,
                *with_interval(group.mean, group.interval),
                *(shown_value(typical_answer(group.runs, name)) for name in names),
            ]
        )
    return rows


def ranked_problems(problems: Problems) -> Problems:
    """Among several problems, one with a single group has nothing to rank."""
    return [
        (problem, groups) for problem, groups in problems if len(groups) > 1 or len(problems) == 1
    ]


def sweep_title(sweep: Sweep) -> str:
    def shared(values: list[str]) -> str:
        return listed(list(dict.fromkeys(values)), 4)

    simulators = [run.config["simulator"] for run in sweep.runs]
    names = [
        s.get("name")
        or s.get("function")
        or (s.get("command") or [None])[0]
        or s.get("target", {}).get("_target_")
        for s in simulators
    ]
    budgets = shared([f"{run.config['budget']:,}" for run in sweep.runs])
    return (
        f"{len(sweep.runs):,} runs of {shared(list(map(str, names)))}, with a budget of "
        f"{budgets} calls each."
    )


def sweep_summary(sweep: Sweep) -> str:
    problems, lines = rank(sweep), ["", sweep_title(sweep)]
    if len(problems) > 1:
        lines += ["", *shortened(comparison_table(problems))[:-1]]
    for problem, groups in ranked_problems(problems):
        answers, caption = answer_table(groups)
        lines += ["", *([describe_settings(problem)] if problem else [])]
        lines += [aligned(ranking_table(groups)), "", caption, *shortened(answers)[:-1]]
        if len(fits := fits_table(groups)) > 1:
            lines += ["", FITS_CAPTION, *shortened(fits)[:-1]]
    return "\n".join(lines)
