"""Results as short tables and sentences, for the terminal and the report alike."""

import math
import shlex
import textwrap
from typing import Any

import numpy as np

from sasim.analysis import outlook
from sasim.analysis.diagnostics import Finding
from sasim.analysis.effects import effects_of
from sasim.analysis.fit_summary import fit_lines, fit_table, prediction_table
from sasim.analysis.front_summary import front_lines, front_table
from sasim.analysis.match_summary import match_lines
from sasim.analysis.overall import overall_improvement
from sasim.analysis.view import View, view_of
from sasim.analysis.wording import Table, aligned, printable, roughly, shown_value, with_interval
from sasim.log.limits import UNBOUNDED
from sasim.log.result import Result, Run

TERMINAL_ROWS = 30
_UNDETERMINED = "not determined"


def provisional_result(run: Run) -> Result:
    """What the log shows of a live or crashed run."""
    view = view_of(run)
    latest = view.progress[1][-20:]
    message = (
        "The run is live." if run.live else "The run has not ended; sasim resume goes on with it."
    )
    return Result(
        x=view.space.blanked(view.answer),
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
        interval_reason="They are worked out when the run stops.",
        notes=[],
        fun_source="search",
        _values=view.space.values(view.answer),
    )


def parameter_table(result: Result, config: dict[str, Any], view: View | None = None) -> Table:
    """With a `view`, it has the parameters' effects too. Empty columns are left out."""
    about = "true value" if "fit" in config else "optimum"
    found, values = (
        {effect.name: effect for effect in effects_of(view)} if view else {},
        result.parameters,
    )
    rows = [["parameter", "value", "start", f"95% interval of the {about}", "importance"]]
    rows[0].append(outlook.within_heading(view) if view and found else "")
    for name, value, (low, high) in zip(result.names, result.x, result.interval(), strict=True):
        entry = config["parameters"][name]
        shown, interval = with_interval(value, (low, high))
        if name not in values:
            shown = interval = ""
        elif entry.get("integer") or entry.get("step") or "choices" in entry or "values" in entry:
            shown = shown_value(values[name], 12)
            interval = f"[{low:.0f}, {high:.0f}]" if entry.get("integer") else interval
        is_fixed = entry.get("fixed") or entry.get("min", -math.inf) == entry.get("max", math.inf)
        if is_fixed and name in values:
            shown, interval = f"{shown_value(values[name], 12)} (fixed)", ""
        elif name in values and not math.isfinite(high - low):
            interval = _UNDETERMINED
        own = found.get(name)
        effect = (
            [outlook.importance_text(own), outlook.within_text(own, view)]
            if own and view
            else ["", ""]
        )
        rows.append([printable(name), shown, shown_value(entry["start"], 8), interval, *effect])
    kept = [i for i in range(6) if any(row[i] not in ("", _UNDETERMINED) for row in rows[1:])]
    return [[row[i] for i in kept] for row in rows]


def objective_lines(result: Result, config: dict[str, Any], view: View | None) -> list[str]:
    if view and view.has_a_front:
        return front_lines(result, view)
    if config.get("paired"):
        return match_lines(result)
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
    if result.fun_source == "exact":
        return _exact_lines(result, config, goal)
    if result.fun_source == "model":
        first = f"Objective ({goal}): about {value}, 95% interval {interval}."
        return _modelled_lines(result, config, first)
    lines = [f"Objective ({goal}): {value}, 95% interval {interval}, on fresh seeds."]
    if math.isfinite(result.improvement_interval[0]):
        value, interval = with_interval(result.improvement, result.improvement_interval)
        lines.append(f"Improvement over the start: {value}, 95% interval {interval}.")
    if abs(result.improvement) < np.ptp(result.improvement_interval) < math.inf and not result.fit:
        lines.append(_why_so_wide(result, config, view))
    return lines


def _why_so_wide(result: Result, config: dict[str, Any], view: View | None) -> str:
    low, high = result.improvement_interval
    text = "These intervals are wide, as they come from a few last calls."
    if low < 0 < high:
        text = "The final calls are too few to tell whether the answer is better than the start."
        if view and (suggested := overall_improvement(view)):
            value, interval = with_interval(*suggested)
            text += f" All the calls together suggest an improvement of about {value}, {interval}."
    return text + _how_to_measure(result, config, "For narrower intervals")


def _exact_lines(result: Result, config: dict[str, Any], goal: str) -> list[str]:
    lines = [f"Objective ({goal}): {result.fun:.10g}."]
    if math.isfinite(result.improvement):
        lines.append(f"Improvement over the start: {result.improvement:.10g}.")
    if config.get("deterministic"):
        return lines
    return [
        *lines,
        "The simulator showed no noise: each point that was called again gave the same.",
    ]


def _modelled_lines(result: Result, config: dict[str, Any], first: str) -> list[str]:
    value, interval = with_interval(result.improvement, result.improvement_interval)
    return [
        first,
        f"Improvement over the start: about {value}, 95% interval {interval}.",
        "These are the model's estimates, as so short a run has no calls to spare for a final test."
        + _how_to_measure(result, config, "To measure them"),
    ]


def _how_to_measure(result: Result, config: dict[str, Any], purpose: str) -> str:
    if not result.run_dir or "hydra" in config["simulator"]:
        return ""
    return f" {purpose}: sasim eval {shlex.quote(str(result.run_dir))} answer --repeat 30"


def constraint_table(result: Result) -> Table:
    rows = [["constraint", "estimate", "95% interval", "verdict", "gain for each unit relaxed"]]
    for text, estimate, (low, high), verdict, price in result.constraints:
        cells = (
            (f"{estimate:.6g}", "exact") if low == high else with_interval(estimate, (low, high))
        )
        cells = ("", "") if verdict and math.isnan(estimate) else cells
        gain = (
            "unknown"
            if math.isnan(price) or verdict is False
            else f"about {roughly(price)}"
            if price
            else "none: not active"
        )
        standing = {True: "met", False: "not met", None: "cannot tell"}[verdict]
        rows.append(
            [textwrap.shorten(printable(text), 60, placeholder=" ..."), *cells, standing, gain]
        )
    return [row[:-1] for row in rows] if result.front else rows


def output_table(result: Result) -> Table:
    rows, predicted = (
        [["output", "mean at the answer"]],
        {r[0] for r in prediction_table(result)[1:]},
    )
    for name, mean in result.outputs.items():
        if result.fit and (name in result.fit.rmse or printable(name) in predicted):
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


def shortened(table: Table) -> list[str]:
    more = len(table) - 1 - TERMINAL_ROWS
    return [aligned(table[: TERMINAL_ROWS + 1]), *[f"... and {more:,} more"] * (more > 0), ""]


def precision_line(result: Result) -> str:
    if result.front or result.match or (result.fit and result.fit.undetermined):
        return ""
    if result.interval_reason:
        is_partial = np.isfinite(np.diff(result.interval()))[np.diff(result.interval()) != 0].any()
        which = "Some parameters have" if is_partial else "The parameters have"
        return f"{which} no interval. {result.interval_reason}"
    half = {
        n: w / 4
        for n, w in zip(result.names, np.diff(result.interval()).ravel(), strict=True)
        if w > 0
    }
    budget = result.budget_for(half) if half and result.fun_source != "exact" else None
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


def run_summary(
    result: Result, config: dict[str, Any], findings: list[Finding], view: View | None = None
) -> str:
    tables = (
        front_table(result, view, is_whole=False)
        if view and result.front
        else parameter_table(result, config, view),
        constraint_table(result),
        fit_table(result.fit),
        prediction_table(result),
        [] if result.front else output_table(result),
    )
    lines = ["", *(line for table in tables if len(table) > 1 for line in shortened(table))]
    lines += [*objective_lines(result, config, view), printable(ending_line(result, config))]
    for text in filter(
        None,
        [
            outlook.verdict_line(result),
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
