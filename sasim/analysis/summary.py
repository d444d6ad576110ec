"""Results as short tables and sentences, for the terminal and the report alike."""

import math
import textwrap
from collections import Counter
from typing import Any

import numpy as np

from sasim.analysis.diagnostics import Finding
from sasim.analysis.fit_summary import fit_lines, fit_table
from sasim.analysis.ranking import Group, rank
from sasim.analysis.view import view_of
from sasim.analysis.wording import (
    Table,
    aligned,
    describe_settings,
    printable,
    shown_value,
    with_interval,
)
from sasim.log.limits import UNBOUNDED
from sasim.log.reader import Sweep
from sasim.log.result import Result, Run

TERMINAL_ROWS, ANSWER_COLUMNS = 30, 5


def provisional_result(run: Run) -> Result:
    """What the log shows of a live or crashed run."""
    view = view_of(run)
    latest = view.progress[1][-20:]
    message = (
        "The run is live." if run.live else "The run has not ended; sasim resume goes on with it."
    )
    return Result(
        x=view.answer,
        fun=float(np.median(latest)) if len(latest) else math.nan,
        nfev=len(run.observations),
        nit=len(run.iterations),
        success=False,
        message=message,
        status="live" if run.live else "crashed",
        names=run.names,
        fun_interval=UNBOUNDED,
        improvement=math.nan,
        improvement_interval=UNBOUNDED,
        interval_reason="Intervals are worked out when a run stops.",
        notes=[],
        _values=view.space.values(view.answer),
    )


def parameter_table(result: Result, config: dict[str, Any]) -> Table:
    values = result.parameters
    about = "true value" if "fit" in config else "optimum"
    rows = [["parameter", "value", f"95% interval of the {about}", "start"]]
    for name, value, (low, high) in zip(result.names, result.x, result.interval(), strict=True):
        entry = config["parameters"][name]
        cells = with_interval(value, (low, high))
        if entry.get("step"):
            cells = f"{value:.12g}", cells[1]
        if entry.get("integer"):
            cells = (
                f"{value:.0f}",
                f"[{low:.0f}, {high:.0f}]" if math.isfinite(low) else "unbounded",
            )
        if entry.get("fixed") or entry.get("min", -math.inf) == entry.get("max", math.inf):
            cells = f"{value:.12g}", "fixed"
        if "choices" in entry:
            cells = shown_value(values[name]), "fixed" if entry.get("fixed") else "a choice"
        rows.append([printable(name), *cells, shown_value(entry["start"], 8)])
    return rows


def objective_lines(result: Result, config: dict[str, Any]) -> list[str]:
    value, interval = with_interval(result.fun, result.fun_interval)
    goal = printable(f"{config['goal']} {config.get('objective', '')}".strip())
    goal = "sum of squared residuals of a call" if "fit" in config else goal
    if not math.isfinite(result.fun_interval[0]):
        about = (
            f"about {value}, estimated from the search's own calls, with no interval"
            if value != "unknown"
            else value
        )
        return [f"Objective ({goal}): {about}."]
    lines = [f"Objective ({goal}): {value}, 95% interval {interval}, on fresh seeds."]
    if math.isfinite(result.improvement_interval[0]):
        value, interval = with_interval(result.improvement, result.improvement_interval)
        lines.append(f"Improvement over the start: {value}, 95% interval {interval}.")
    return lines


def constraint_table(result: Result) -> Table:
    rows = [["constraint", "estimate", "95% interval", "verdict", "gain for each unit relaxed"]]
    for text, estimate, (low, high), verdict, price in result.constraints:
        cells = (
            (f"{estimate:.6g}", "exact") if low == high else with_interval(estimate, (low, high))
        )
        gain = (
            "unknown"
            if math.isnan(price)
            else f"about {price:.2g}"
            if price
            else "none: not active"
        )
        standing = {True: "met", False: "not met", None: "cannot tell"}[verdict]
        rows.append(
            [textwrap.shorten(printable(text), 60, placeholder=" ..."), *cells, standing, gain]
        )
    return rows


def output_table(result: Result) -> Table:
    rows = [["output", "mean at the answer"]]
    for name, mean in result.outputs.items():
        if result.fit and name in result.fit.rmse:
            continue
        shown = " ".join(f"{value:.6g}" for value in np.ravel(mean)[:6])
        rows.append(
            [printable(name), shown + f" ... ({np.size(mean):,} in all)" * (np.size(mean) > 6)]
        )
    return rows


def feasibility_line(result: Result) -> str:
    if result.feasible is not None or any(math.isnan(c.estimate) for c in result.constraints):
        return ""
    return (
        "The final calls are too few to show that every constraint holds, which is usual for "
        "one that "
        "is active. The search kept a margin from each limit, judged by all of its calls."
    )


def _shortened(table: Table) -> list[str]:
    more = len(table) - 1 - TERMINAL_ROWS
    return [aligned(table[: TERMINAL_ROWS + 1]), *[f"... and {more:,} more"] * (more > 0), ""]


def precision_line(result: Result) -> str:
    if result.fit and result.fit.undetermined and np.isfinite(result.interval()).any():
        return ""
    if result.interval_reason:
        return f"Why unbounded: {result.interval_reason}"
    half = {
        n: w / 4
        for n, w in zip(result.names, np.diff(result.interval()).ravel(), strict=True)
        if w > 0
    }
    budget = result.budget_for(half) if half else None
    if not budget or budget <= result.nfev:
        return ""
    return f"Intervals half as wide would take a budget of about {float(f'{budget:.2g}'):,.0f}."


def ending_line(result: Result, config: dict[str, Any]) -> str:
    method = config["method"]["name"]
    return (
        f"{method}, {result.nfev:,} of {config['budget']:,} calls, {result.nit:,} "
        f"iteration{'s' * (result.nit != 1)}. "
        f"{result.message}"
    )


def run_summary(result: Result, config: dict[str, Any], findings: list[Finding]) -> str:
    tables = (
        parameter_table(result, config),
        constraint_table(result),
        fit_table(result),
        output_table(result),
    )
    lines = ["", *(line for table in tables if len(table) > 1 for line in _shortened(table))]
    lines += [*objective_lines(result, config), printable(ending_line(result, config))]
    for text in filter(
        None,
        [
            feasibility_line(result),
            *fit_lines(result),
            precision_line(result),
            *result.notes,
            *(f.message for f in findings),
        ],
    ):
        lines.append(
            textwrap.fill(printable(text), 100, initial_indent="- ", subsequent_indent="  ")
        )
    return "\n".join(lines)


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
        answers = [run.result.parameters for run in runs if run.result and run.result.nfev]
        values = ([answer[name] for answer in answers if name in answer] for name in shown)
        rows.append([label, *(_typical(v) if v else "-" for v in values)])
    if len(names) > len(shown):
        caption += f" ({len(shown)} of {len(names):,} parameters; sasim export writes all)"
    return rows, f"{caption}."


def _typical(values: list[Any]) -> str:
    """The median, or of choices the commonest."""
    is_numeric = all(type(value) in (int, float) for value in values)
    return shown_value(
        float(np.median(values)) if is_numeric else Counter(values).most_common(1)[0][0]
    )


def sweep_summary(sweep: Sweep) -> str:
    lines = []
    for problem, groups in rank(sweep):
        answers, caption = answer_table(groups)
        more = len(answers) - 1 - TERMINAL_ROWS
        lines += ["", *([describe_settings(problem)] if problem else [])]
        lines += [
            aligned(ranking_table(groups)),
            "",
            caption,
            aligned(answers[: TERMINAL_ROWS + 1]),
        ]
        lines += [f"... and {more:,} more"] if more > 0 else []
    return "\n".join(lines)
