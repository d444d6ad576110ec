"""One self-contained HTML page for a run or a sweep. It has no script and needs no network."""

import base64
import os
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import yaml

from sasim.analysis import summary
from sasim.analysis.diagnostics import busy_share, diagnose
from sasim.analysis.failures import commonest_causes
from sasim.analysis.fit_summary import fit_lines, fit_table
from sasim.analysis.ranking import rank
from sasim.analysis.report import plots
from sasim.analysis.view import view_of
from sasim.analysis.wording import Table, describe_settings, printable, with_interval
from sasim.errors import RunDirectoryError
from sasim.log.directory import replacing
from sasim.log.reader import Source, Sweep, opened
from sasim.log.result import Result, Run
from sasim.version import __version__

OPEN_ROWS, MAX_ROWS, MAX_CAUSES = 20, 5000, 8


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    table: Table | None = None
    points: list[str] = field(default_factory=list)
    figure: Any = None
    # (caption, plain text or a table), each folded away.
    details: list[tuple[str, str | Table]] = field(default_factory=list)

    @property
    def image(self) -> str:
        return base64.b64encode(self.figure._repr_png_()).decode()


@dataclass
class Page:
    title: str
    summary: str
    sections: list[Section]

    def write(self, path: Path) -> Path:
        source = (
            resources.files("sasim.analysis.report")
            .joinpath("page.html.j2")
            .read_text(encoding="utf-8")
        )
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        html = template.render(page=self, version=__version__)
        path = path / "report.html" if path.is_dir() else path
        try:
            with replacing(path) as file:
                file.write(html.encode(errors="replace"))
        except OSError as error:
            raise RunDirectoryError(
                f"Cannot write {path}: {error.strerror}. Name another file with -o."
            ) from None
        return path


def report(run: Source, path: str | os.PathLike[str] = "report.html") -> Path:
    """Writes the report of a run or sweep. Returns its path."""
    return build(opened(run)).write(Path(path))


def build(run: Run | Sweep) -> Page:
    return _sweep_page(run) if isinstance(run, Sweep) else _run_page(run)


def _run_page(run: Run) -> Page:
    result, config, view = run.result or summary.provisional_result(run), run.config, view_of(run)
    findings, table = diagnose(run), summary.parameter_table(result, config)
    lines = [*summary.objective_lines(result, config), summary.ending_line(result, config)]
    answer = Section(
        "Answer",
        lines,
        table[: OPEN_ROWS + 1],
        list(filter(None, [summary.precision_line(result)])),
    )
    if len(table) > OPEN_ROWS + 1:
        caption = (
            f"Show {f'the first {MAX_ROWS:,}' if len(table) > MAX_ROWS + 1 else 'all'} parameters"
        )
        answer.text.insert(0, f"... and {len(table) - 1 - OPEN_ROWS:,} more parameters.")
        answer.details.append((caption, table[: MAX_ROWS + 1]))
    points = [*result.notes, *(finding.message for finding in findings)]
    paths = "Where the iterate went, and its weighted average."
    if view.space.dim > plots.MAX_PANELS:
        paths += (
            f" These are the {plots.MAX_PANELS} of {view.space.dim:,} parameters that moved "
            "farthest."
        )
    settings = {key: value for key, value in config.items() if key != "parameters"}
    sections = [
        answer,
        *_fit_sections(run, result),
        *_constraint_sections(result),
        Section(
            "Diagnostics", [] if points else ["Nothing in the log calls for action."], points=points
        ),
        Section(
            "Objective", ["Values far on the bad side are cut off."], figure=plots.objective(run)
        ),
        Section("Parameters", [paths], figure=plots.parameters(run)),
        Section("Gains and truncations", figure=plots.gains(run)),
        Section(
            "Condition C5",
            ["The recursion converges if these weighted means tend to zero."],
            figure=plots.c5(run),
        ),
        _failure_section(run),
        Section("Workers", [_busy_line(run)], figure=plots.workers(run)),
        Section(
            "Settings",
            details=[
                (
                    "The experiment",
                    yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)[:20_000],
                )
            ],
        ),
    ]
    return Page(
        run.path.resolve().name if run.path else "run",
        summary.run_summary(result, config, findings),
        sections,
    )


def _fit_sections(run: Run, result: Result) -> list[Section]:
    if "fit" not in run.config:
        return []
    about = (
        "The simulated values are means over the final calls, on fresh seeds. RMSE is the root "
        "mean square of their residuals. The band on the right is twice the noise of the data."
    )
    table = fit_table(result) if result.fit else None
    return [Section("Fit to the data", [about], table, fit_lines(result), plots.fit(run))]


def _constraint_sections(result: Result) -> list[Section]:
    about = (
        "The estimates are from calls at the answer on fresh seeds. The last column says by "
        "how much "
        "the objective would improve if the limit were relaxed by 1, at the present rate."
    )
    constraints, outputs = summary.constraint_table(result), summary.output_table(result)
    points = list(filter(None, [summary.feasibility_line(result)]))
    sections = [
        Section("Constraints", [about], constraints[: MAX_ROWS + 1], points),
        Section("Outputs", table=outputs),
    ]
    return [section for section in sections if len(section.table or ()) > 1]


def _busy_line(run: Run) -> str:
    share, count = busy_share(view_of(run))
    processes = len(run.observations["worker"].unique())
    line = "One worker at a time." if processes > 1 else "One worker."
    if count > 1:
        line = f"While any call ran, the {count} workers were busy {share:.0%} of the time."
    if processes > count:
        line += f" The rows are {processes} processes: a resume or a lost worker starts new ones."
    return line


def _failure_section(run: Run) -> Section:
    view = view_of(run)
    if view.ok.all():
        return Section("Failures", ["No call failed."])
    details: list[tuple[str, str | Table]] = [
        (
            f"{count:,} times, first in observation {number}: {error.splitlines()[0]}",
            printable(error, lines=True),
        )
        for count, number, error in commonest_causes(view)[:MAX_CAUSES]
    ]
    text = f"{int((~view.ok).sum()):,} of {len(view.ok):,} calls failed."
    return Section("Failures", [text], figure=plots.failures(run), details=details)


def _sweep_page(sweep: Sweep) -> Page:
    method = (
        "The objective is each run's final estimate on fresh seeds. Intervals are over the runs' "
        "seeds."
    )
    sections = []
    for problem, groups in rank(sweep):
        which = f": {describe_settings(problem)}" if problem else ""
        answers, caption = summary.answer_table(groups)
        sections += [
            Section(f"Ranking{which}", [method], summary.ranking_table(groups)),
            Section(f"Answers{which}", [caption], answers),
        ]
    jobs = [["job", "settings", "status", "calls", "objective"]]
    for job, (settings, run) in enumerate(zip(sweep.settings, sweep.runs, strict=True)):
        result = run.result or summary.provisional_result(run)
        status = result.status if result.nfev else "not started"
        value = with_interval(result.fun, result.fun_interval)[0]
        jobs.append([str(job), describe_settings(settings), status, f"{result.nfev:,}", value])
    bands = (
        "The median over seeds, in a band that holds 80% of them. Methods with no call at the "
        "iterate show the mean of each pair."
    )
    sections += [
        Section("Final objective", ["Each tick is a seed."], figure=plots.ranking(sweep)),
        Section("Progress", [bands], figure=plots.progress(sweep)),
        Section("Jobs", details=[(f"All {len(sweep.runs):,} jobs", jobs)]),
    ]
    return Page(sweep.path.resolve().name, summary.sweep_summary(sweep), sections)
