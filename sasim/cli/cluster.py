"""`sasim submit`, `status`, `stop` and `resume --address`: the submitter's side of a job."""

import os
import secrets
import shlex
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from sasim.cli import launch
from sasim.cli.experiment import composed
from sasim.cluster.jobs import Cluster, JobState, own_requirements
from sasim.errors import ClusterError, ExperimentError, suggestion
from sasim.experiment.text import read_text
from sasim.log.mirror.remote import without_secret
from sasim.runs import driver

_STATUS_LINES = 25


def _cluster(arguments: Namespace) -> Cluster:
    fallback = os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS", "")
    address = arguments.address or (fallback if fallback.startswith("http") else None)
    if not address:
        raise ExperimentError("Name the cluster's dashboard: --address http://HEAD:8265")
    return Cluster(address)


def _requirements(arguments: Namespace) -> list[str]:
    lines = read_text(Path(arguments.requirements)).splitlines() if arguments.requirements else []
    extra = [
        *arguments.pip,
        *(line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")),
    ]
    return [*extra, *own_requirements()] if arguments.install else extra


def submit(arguments: Namespace) -> int:
    composition = composed(arguments, is_remote=True)
    requirements = _requirements(arguments)
    experiments = [composition.experiment(job) for job in composition.jobs]
    with composition.blaming():
        for experiment in experiments:
            driver.make_plan(experiment, here=False)
    folders = {Path(e.simulator.folder) for e in experiments if not e.simulator.name}
    if len(folders) > 1:
        raise ExperimentError("The jobs of a submitted sweep must share one simulator.folder.")
    folder = folders.pop() if folders else None
    for experiment in experiments:
        _require_inside(experiment.simulator, folder)
    job_id = _new_id(composition.name)
    run_dir, mirror = composition.jobs[0].data.get("run_dir") or job_id, experiments[0].mirror
    order = {
        "run_dir": str(run_dir),
        "mirror": mirror,
        "experiments": [experiment.describe() for experiment in experiments],
        "swept": [job.swept for job in composition.jobs] if composition.multirun else None,
    }
    notes = {
        "run_dir": str(run_dir),
        "mirror": mirror and without_secret(mirror),
        "requirements": requirements,
    }
    return _send(_cluster(arguments), job_id, order, folder, notes, arguments.detach)


def _require_inside(simulator: Any, folder: Path | None) -> None:
    """Absolute paths are taken to be the cluster's own; relative ones must travel."""
    named = [
        (simulator.function or "").rpartition(":")[0],
        *simulator.templates.values(),
        *simulator.files,
    ]
    for name in [*named, *(simulator.command or ())]:
        if folder and os.path.normpath(name).startswith("..") and os.path.exists(folder / name):
            raise ExperimentError(
                f"{name} is outside {folder}, the folder that is sent to the cluster. Move it "
                "inside, or set simulator.folder to a folder that holds everything."
            )


def resume_job(
    arguments: Namespace, place: str, changes: dict[str, Any], target: str | None
) -> int:
    """`place` is a job's id, a run directory on the cluster, or a mirror."""
    folder = _travelling_folder(changes)
    cluster = _cluster(arguments)
    earlier = cluster.jobs().get(place)
    if earlier and not earlier.has_ended:
        raise ClusterError(
            f"Job {place} is still {earlier.status.lower()}. Stop it first, or wait."
        )
    notes = (
        earlier.notes
        if earlier
        else {"run_dir": without_secret(place), "mirror": None, "requirements": []}
    )
    notes["requirements"] = _requirements(arguments) or notes["requirements"]
    order = {
        "resume": notes["run_dir"] if earlier else place,
        "changes": changes,
        "run_dir": target,
        "salvage": arguments.salvage,
    }
    notes["run_dir"] = target or notes["run_dir"]
    return _send(cluster, _new_id("resume"), order, folder, notes, arguments.detach)


def _travelling_folder(changes: dict[str, Any]) -> Path | None:
    """A relative simulator.folder is here and is sent along; an absolute one is the cluster's."""
    name = changes.get("simulator.folder")
    if not name or os.path.isabs(name):
        return None
    if not os.path.isdir(name):
        raise ExperimentError(
            f"simulator.folder: there is no folder {name} to send to the cluster."
        )
    return Path(name).absolute()


def _new_id(stem: str) -> str:
    plain = "".join(c if c.isascii() and c.isalnum() else "-" for c in stem)[:30].strip("-")
    return f"{launch.default_name(plain or 'run')}-{secrets.token_hex(2)}"


def _send(
    cluster: Cluster,
    job_id: str,
    order: dict[str, Any],
    folder: Path | None,
    notes: dict[str, Any],
    detach: bool,
) -> int:
    cluster.submit(job_id, order, folder, notes)
    print(f"Job: {job_id}")
    later = "\n".join(f"  {_command(name, cluster, job_id)}" for name in ("status", "stop"))
    if detach:
        print(later)
        return 0
    try:
        state = cluster.follow(job_id, sys.stdout.write)
    except KeyboardInterrupt:
        print(f"\nThe job goes on.\n{later}")
        return 130
    _print_state(cluster, job_id, state)
    return int(state.status != "SUCCEEDED")


def _command(name: str, cluster: Cluster, job_id: str) -> str:
    return shlex.join(["sasim", name, job_id, "--address", cluster.address])


def _print_state(cluster: Cluster, job_id: str, state: JobState) -> None:
    print(f"Job {job_id}: {state.status}")
    if state.status == "FAILED" and "entrypoint command failed" not in state.message:
        print(state.message)
    if state.status in ("FAILED", "STOPPED"):
        print(f"To go on: {_command('resume', cluster, job_id)}")


def _named_job(cluster: Cluster, arguments: Namespace) -> str:
    known = cluster.jobs()
    if len(arguments.words) != 1 or arguments.words[0] not in known:
        hint = suggestion("".join(arguments.words[:1]), known) if known else "It has none."
        raise ClusterError(f"Name one of the sasim jobs at {cluster.address}. {hint}")
    return str(arguments.words[0])


def status(arguments: Namespace) -> int:
    cluster = _cluster(arguments)
    if not arguments.words:
        lines = [
            f"{job_id}  {job.status:9}  {job.notes['run_dir']}"
            for job_id, job in cluster.jobs().items()
        ]
        print("\n".join(lines) or f"There are no sasim jobs at {cluster.address}.")
        return 0
    job_id = _named_job(cluster, arguments)
    state = cluster.state(job_id)
    print("\n".join(cluster.output(job_id).splitlines()[-_STATUS_LINES:]))
    _print_state(cluster, job_id, state)
    return 0


def stop(arguments: Namespace) -> int:
    cluster = _cluster(arguments)
    job_id = _named_job(cluster, arguments)
    _print_state(cluster, job_id, cluster.stop(job_id))
    return 0
