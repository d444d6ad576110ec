"""`sasim resume` on a run that hydra/sweeper=sasim made: its program is started again."""

import json
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from sasim.composition.overrides import quoted
from sasim.errors import ExperimentError
from sasim.log import directory, recovery
from sasim.log.lock import WriterLock


def hand_over(run_dir: Path, changes: dict[str, Any], salvage: bool) -> None:
    """Returns only if the run is of another kind."""
    config = directory.read_versioned(run_dir / directory.CONFIG)
    if not (program := config["simulator"].get("hydra")):
        return
    limits = {"budget": config["budget"]} | {f"stop.{k}": v for k, v in config["stop"].items()}
    if others := changes.keys() - limits.keys() - {"workers"}:
        raise ExperimentError(
            f"{min(others)} has no meaning for the jobs of a Hydra program. These can be changed: "
            f"{', '.join(limits)}, workers."
        )
    given = {"n_jobs" if key == "workers" else key: value for key, value in changes.items()}
    # A limit for each parameter has names that Hydra's grammar may not take. It stays as it was.
    settings = {k: v for k, v in limits.items() if not isinstance(v, dict)} | given
    command = [*program["command"], f"hydra.sweep.dir={quoted(str(run_dir))}"]
    command += [f"hydra.sweeper.{key}={json.dumps(value)}" for key, value in settings.items()]
    if salvage:
        with WriterLock(run_dir):
            recovery.salvage(run_dir)
    print(f"In {config['simulator']['folder']}: {shlex.join(command)}", file=sys.stderr, flush=True)
    try:
        os.chdir(config["simulator"]["folder"])
        os.execv(command[0], command)
    except OSError as error:
        raise ExperimentError(
            f"The run's program cannot be started: {error.strerror}. Start it yourself with the "
            "overrides above, and it goes on with the run."
        ) from None
