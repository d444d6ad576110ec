"""A sweep's results as tables, for the terminal and the report alike."""

import re
from collections import Counter
from typing import Any

import numpy as np

from sasim.analysis.ranking import Group, Problems, infeasible_runs, rank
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

ANSWER_COLUMNS, INFEASIBLE = 5, "infeasible"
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
        if run.result and run.result.nfev and name in run.result.parameters
    ]
    if not values or any("choices" in run.config["parameters"].get(name, ()) for run in runs):
        return Counter(values).most_common(1)[0][0] if values else "-"
    return float(np.median(np.array(values, float)))


def objective_name(group: Group) -> str:
    config = group.runs[0].config
    if isinstance(given := config.get("objective"), list):
        return printable(f"{given[0]} at the balanced point")
    return printable(given or "objective")


def limited_quantities(groups: list[Group]) -> dict[str, list[float]]:
    """By name, what each group reached of a quantity that a constraint limits. NaN if unknown."""
    found: dict[str, list[float]] = {}
    for place, group in enumerate(groups):
        reached: dict[str, list[float]] = {}
        for constraint in (c for run in group.runs if run.result for c in run.result.constraints):
            reached.setdefault(_quantity_of(constraint.text), []).append(constraint.estimate)
        for name in reached.keys() - set(group.runs[0].names):
            found.setdefault(name, [np.nan] * len(groups))[place] = float(np.median(reached[name]))
    return {name: found[name] for name in sorted(found) if not np.isnan(found[name]).all()}


def _quantity_of(constraint: str) -> str:
    """The side that is no number, so that a swept limit leaves the name as it is."""
    left, _, right = re.split(r"(<=|>=|==|<|>|≤|≥)(?![^(]*\))", f"{constraint}<", maxsplit=1)
    sides = left.strip(), right.removesuffix("<").strip()
    named = [side for side in sides if not re.fullmatch(r"[-+*/()\d.eE ]*", side)]
    return named[0] if len(named) == 1 else constraint


def shown_names(groups: list[Group]) -> tuple[list[str], str]:
    """The parameters that have a column, and a sentence if others have none."""
    names = list(dict.fromkeys(name for group in groups for name in group.runs[0].names))
    if len(names) <= ANSWER_COLUMNS:
        return names, ""
    note = f"These are the first {ANSWER_COLUMNS} of {len(names):,} parameters"
    return names[:ANSWER_COLUMNS], f"{note}; sasim export writes all."


def comparison_table(problems: Problems) -> tuple[Table, list[str]]:
    """A row for each problem of the sweep, with its best group; and remarks on it."""
    best = [groups[0] for _, groups in problems]
    (names, note), reached = shown_names(best), limited_quantities(best)
    reached = dict(list(reached.items())[:ANSWER_COLUMNS])
    has_rivals = any(len(groups) > 1 for _, groups in problems)
    rows = [
        [
            *map(printable, problems[0][0]),
            *["best settings"] * has_rivals,
            objective_name(best[0]),
            "95% interval",
            *map(printable, [*reached, *names]),
        ]
    ]
    for place, ((problem, _), group) in enumerate(zip(problems, best, strict=True)):
        value, interval = with_interval(group.mean, group.interval)
        rows.append(
            [
                *map(shown_value, problem.values()),
                *[describe_settings(group.settings)] * has_rivals,
                *((INFEASIBLE, "") if infeasible_runs(group) else (value, interval)),
                *("" if np.isnan(v := own[place]) else f"{v:.5g}" for own in reached.values()),
                *(shown_value(typical_answer(group.runs, name)) for name in names),
            ]
        )
    infeasible = (
        f"In a row marked {INFEASIBLE}, a run found no point that meets its constraints. The row "
        "shows the point that came nearest."
    )
    return rows, list(filter(None, [infeasible * any(map(infeasible_runs, best)), note]))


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
        table, remarks = comparison_table(problems)
        lines += ["", *shortened(table)[:-1], *remarks]
    for problem, groups in ranked_problems(problems):
        answers, caption = answer_table(groups)
        lines += ["", *([describe_settings(problem)] if problem else [])]
        lines += [aligned(ranking_table(groups)), "", caption, *shortened(answers)[:-1]]
        if len(fits := fits_table(groups)) > 1:
            lines += ["", FITS_CAPTION, *shortened(fits)[:-1]]
    return "\n".join(lines)
