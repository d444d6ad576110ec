"""Rebuilds the plan of a run from its directory, or from its mirror."""

import contextlib
import copy
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sasim.engine.driver import Plan, make_plan, source_of
from sasim.engine.search import Search
from sasim.engine.session import check_resumable
from sasim.errors import ExperimentError
from sasim.experiment.settings import build_experiment, set_key
from sasim.log import directory, recovery, remote
from sasim.log.journal import unwritable
from sasim.log.mirror import require_idle_mirror

# Settings that cannot change what is asked of the simulator, and the budget.
CHANGEABLE = (
    "budget",
    "workers",
    "mirror",
    "ray",
    "stop",
    "simulator.folder",
    "simulator.timeout",
)


def fresh_directory(name: str) -> Path:
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    return next(path for path in (Path("runs", n).absolute() for n in names) if not path.exists())


def local_copy(uri: str, target: Path | None) -> Path:
    """A mirrored run goes on in a local directory, and is mirrored to where it came from."""
    require_idle_mirror(uri)
    target = target or fresh_directory(remote.last_name(uri))
    directory.require_vacant(target)
    remote.download(uri, target)
    return target


def require_changeable(changes: Mapping[str, Any]) -> None:
    for key in changes:
        if not any(key == allowed or key.startswith(f"{allowed}.") for allowed in CHANGEABLE):
            raise ExperimentError(
                f"{key} cannot be changed on resuming. These can: {', '.join(CHANGEABLE)}."
            )


def find_moved_files(config: dict[str, Any], run_dir: Path) -> None:
    """On another machine, take a submitted job's copy of the files, else those here."""
    simulator = config.get("simulator") or {}
    if "folder" in simulator and not Path(simulator["folder"]).is_dir():
        copies = (run_dir / directory.FILES, run_dir.parent / directory.FILES)
        simulator["folder"] = str(next((copy for copy in copies if copy.is_dir()), Path.cwd()))


def _limits(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that may change on resuming and do change what is asked."""
    stop = config.get("stop") or {}
    return {"budget": config.get("budget")} | {
        key: copy.copy(stop.get(key)) for key in ("iterations", "halfwidth")
    }


def plan_resume(
    run_dir: Path, changes: Mapping[str, Any], target: Any = None, salvage: bool = False
) -> Plan:
    """`changes` has dotted keys. Nothing is written until every check has passed."""
    require_changeable(changes)
    config = directory.read_versioned(run_dir / directory.CONFIG)
    before = _limits(config)
    # The address of the last cluster says nothing about where the run goes on.
    set_key(config, "ray.address", None)
    find_moved_files(config, run_dir)
    for key, value in changes.items():
        set_key(config, key, value)
    experiment = build_experiment(config | {"run_dir": str(run_dir)}, Path.cwd())
    with _writing(run_dir):
        kept = recovery.salvage(run_dir) if salvage else None
        has_calls_left = check_resumable(
            experiment,
            run_dir,
            {key for key, value in _limits(config).items() if value != before[key]},
        )
        if has_calls_left and target is not NO_SIMULATOR:
            plan = make_plan(experiment, target)
        else:
            plan = Plan(
                experiment, source_of(experiment, None), Search(experiment).method.width, []
            )
        plan.is_new, plan.has_calls_left = False, has_calls_left
        if kept:
            plan.notes.append(
                f"The journal was damaged and has been salvaged; the old one is {kept.name}."
            )
        if changes:
            directory.write_versioned(run_dir / directory.CONFIG, experiment.describe())
    return plan


# For `Optimizer`, whose user makes the calls.
NO_SIMULATOR = object()


@contextlib.contextmanager
def _writing(run_dir: Path) -> Iterator[None]:
    try:
        with directory.WriterLock(run_dir):
            yield
    except OSError as error:
        raise unwritable(run_dir, error) from None
