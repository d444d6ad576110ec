"""The report of a sweep."""

from sasim.analysis import summary
from sasim.analysis.ranking import rank
from sasim.analysis.report import plots
from sasim.analysis.report.document import Page, Section
from sasim.analysis.sweep_summary import (
    answer_table,
    comparison_table,
    ranked_problems,
    ranking_table,
    sweep_summary,
    sweep_title,
)
from sasim.analysis.wording import describe_settings, printable, with_interval
from sasim.log.reader import Sweep


def sweep_page(sweep: Sweep) -> Page:
    method = (
        "The objective is each run's final estimate on fresh seeds. Intervals are over the runs' "
        "seeds."
    )
    problems, sections = rank(sweep), []
    if len(problems) > 1:
        about = [sweep_title(sweep), "With several seeds, an answer is the median over them."]
        table, remarks = comparison_table(problems)
        sections.append(
            Section(
                f"Results against {printable(', '.join(problems[0][0]))}",
                [*about, *remarks],
                table,
                figure=plots.comparison(sweep),
            )
        )
    for problem, groups in ranked_problems(problems):
        which = f": {describe_settings(problem)}" if problem else ""
        answers, caption = answer_table(groups)
        sections += [
            Section(f"Ranking{which}", [method], ranking_table(groups)),
            Section(f"Answers{which}", [caption], answers),
        ]
    jobs = [["job", "settings", "status", "calls", "objective"]]
    for job, (settings, run) in enumerate(zip(sweep.settings, sweep.runs, strict=True)):
        result = run.result or summary.provisional_result(run)
        status = result.status if result.nfev else "not started"
        value = with_interval(result.fun, result.fun_interval)[0]
        jobs.append([str(job), describe_settings(settings), status, f"{result.nfev:,}", value])
    bands = (
        "The objective at each run's best point so far, from the start on. The line is the median "
        "over the seeds, and the band holds 80% of them."
    )
    if ranked_problems(problems):
        sections.append(
            Section("Final objective", ["Each tick is a seed."], figure=plots.ranking(sweep))
        )
    if not all(run.config.get("paired") for run in sweep.runs):
        sections.append(Section("Progress", [bands], figure=plots.progress(sweep)))
    sections.append(Section("Jobs", details=[(f"All {len(sweep.runs):,} jobs", jobs)]))
    return Page(sweep.path.resolve().name, sweep_summary(sweep), sections)
