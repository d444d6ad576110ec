"""Starts checked plans, shows their progress, and turns their endings into exit codes."""

import contextlib
import dataclasses
import os
import shlex
import time
from pathlib import Path
from typing import Any

from sasim.analysis.diagnostics import diagnose
from sasim.analysis.summary import run_summary
from sasim.analysis.sweep_summary import sweep_summary
from sasim.analysis.view import view_of
from sasim.analysis.wording import describe_settings
from sasim.cli import hydra_program
from sasim.cli.display import Display, RunWatcher
from sasim.cluster.ray_start import FORWARDED
from sasim.engine.stops import PAUSES
from sasim.errors import SasimError
from sasim.experiment.settings import Experiment
from sasim.log import directory
from sasim.log.journal import resume_command
from sasim.log.mirror import ownership, remote, uploader
from sasim.log.reader import load
from sasim.log.result import Result
from sasim.log.result_file import read_result
from sasim.runs import driver, resuming
from sasim.runs.driver import Plan
from sasim.runs.sweep import Ending, SweepRunner

# Above this many logged numbers, diagnostics are left to `sasim report`.
_DIAGNOSED_NUMBERS = 2_000_000


def default_name(stem: str) -> str:
    return f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"


def placed(experiment: Experiment, run_dir: Path, job: int | None) -> Experiment:
    """A sweep's jobs have numbered folders, here and in the mirror."""
    if job is None:
        return dataclasses.replace(experiment, run_dir=run_dir)
    copy = experiment.mirror and remote.below(experiment.mirror, str(job))
    return dataclasses.replace(experiment, run_dir=run_dir / str(job), mirror=copy)


def run_one(plan: Plan) -> int:
    return exit_code(run_and_show(plan, Display()))


def run_and_show(plan: Plan, display: Display) -> Result:
    experiment = plan.experiment
    assert experiment.run_dir
    with display:
        result = driver.run_alone(plan, RunWatcher(display, experiment.space))
    is_small = result.nfev * (len(result.x) + 10) <= _DIAGNOSED_NUMBERS
    is_read = (is_small and result.status not in PAUSES) or experiment.problem.has_a_front
    run = result.run if is_read else None
    print(
        run_summary(
            result,
            experiment.describe(),
            diagnose(run) if run else [],
            view_of(run) if run else None,
        )
    )
    is_listed = any(p.listed_as for p in experiment.space.parameters.values())
    _point_to_logs(experiment.run_dir, experiment.mirror, is_listed and experiment.problem.paired)
    return result


def start_sweep(
    plans: list[Plan], swept: list[dict[str, Any]], root: Path, mirror_uri: str | None
) -> int:
    directory.require_vacant(root)
    if mirror_uri:
        ownership.require_vacant_mirror(root, mirror_uri)
    for plan in plans:
        assert plan.experiment.run_dir
        directory.require_vacant(plan.experiment.run_dir)
    for plan in plans:
        driver.create_directory(plan.experiment)
    directory.create(root, directory.SWEEP, {"jobs": swept})
    return _run_sweep(dict(enumerate(plans)), {}, swept, root, mirror_uri)


def resume_path(path: Path, changes: dict[str, Any], salvage: bool) -> int:
    if not (path / directory.SWEEP).exists():
        hydra_program.hand_over(path, changes, salvage)
        return run_one(resuming.plan_resume(path, changes, salvage=salvage))
    resuming.require_changeable(changes)
    swept = directory.read_versioned(path / directory.SWEEP)["jobs"]
    stored = directory.read_versioned(path / "0" / directory.CONFIG).get("mirror")
    stored = stored and remote.above(stored)
    stored = None if stored in (str(path), path.as_uri()) else stored
    mirror_uri = changes.get("mirror", stored)
    is_moved = (mirror_uri and remote.without_secret(mirror_uri).rstrip("/")) != stored
    if mirror_uri and is_moved:
        ownership.require_own_mirror(path, mirror_uri)
    ended = [job for job in range(len(swept)) if _has_ended(path / str(job))]
    untouched = set() if is_moved or any(map(_is_limit, changes)) else set(ended)
    if mirror_uri:
        untouched -= set(uploader.lagging_jobs(path, mirror_uri, sorted(untouched)))
    plans: dict[int, Plan] = {}
    refused: dict[int, SasimError] = {}
    for job in sorted(set(range(len(swept))) - untouched):
        own = {"mirror": remote.below(given, str(job))} if (given := changes.get("mirror")) else {}
        try:
            plans[job] = resuming.plan_resume(path / str(job), changes | own, salvage=salvage)
        except SasimError as error:
            refused[job] = error
    return _run_sweep(plans, refused, swept, path, mirror_uri)


def _is_limit(key: str) -> bool:
    """Whether a change to it can give an ended job more to do."""
    return key.partition(".")[0] in ("budget", "stop") and key != "stop.seconds"


def _has_ended(run_dir: Path) -> bool:
    with contextlib.suppress(SasimError):
        return (result := read_result(run_dir)) is not None and result.status not in PAUSES
    return False


def _run_sweep(
    plans: dict[int, Plan],
    refused: dict[int, SasimError],
    swept: list[dict[str, Any]],
    root: Path,
    mirror_uri: str | None,
) -> int:
    with Display() as display:

        def ended(job: int, ending: Ending) -> None:
            text = (
                f"objective {ending.fun:.6g}. {ending.message}"
                if isinstance(ending, Result)
                else f"failed. {ending}"
            )
            display.say(f"job {job} ({describe_settings(swept[job])}): {text}")

        def watcher_for(job: int) -> RunWatcher:
            return RunWatcher(display, plans[job].experiment.space, f"job {job}: ")

        for job, error in refused.items():
            ended(job, error)
        if mirror_uri:
            uploader.publish_sweep(root, mirror_uri, len(swept), display.say)
        endings = SweepRunner(plans, watcher_for, ended, display.say).run() | refused
        if mirror_uri:
            uploader.publish_sweep(root, mirror_uri, len(swept), display.say)
    print(sweep_summary(load(root, salvage=True)))
    _point_to_logs(root, mirror_uri)
    unfinished = [e for e in endings.values() if not isinstance(e, Result) or e.status in PAUSES]
    if unfinished:
        print(
            f"{len(unfinished)} of {len(swept)} jobs are unfinished. To go on: "
            f"{resume_command(root)}"
        )
    codes = [exit_code(ending) for ending in endings.values() if ending is not None]
    timed = any(plan.experiment.stop.seconds for plan in plans.values())
    return max([*codes, 130 if None in endings.values() and not timed else 0])


def exit_code(ending: Result | SasimError) -> int:
    if isinstance(ending, SasimError):
        return 1
    return 0 if ending.success else 130 if ending.status == "interrupted" else 1


def _point_to_logs(path: Path, mirror_uri: str | None, has_a_list: bool = False) -> None:
    if FORWARDED in os.environ:
        # This is a submitted job, whose paths mean nothing to the submitter.
        return
    print(
        f"\nLogs: {path}" + (f"\nMirror: {remote.without_secret(mirror_uri)}" if mirror_uri else "")
    )
    print(f"Plots: sasim report {shlex.quote(str(path))}")
    if has_a_list:
        print(f"The answer in the form of your list: sasim export {shlex.quote(str(path))}")
