"""What came of a job. Each writes that down as it ends, as a launcher may lose a whole batch."""

import contextlib
import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig, OmegaConf

from sasim.log import directory
from sasim.simulators import calls
from sasim.simulators.calls import Outcome
from sasim.simulators.returned import NotNumbers, named_outputs
from sasim.sweeper.settings import numbered


def outcome_of(job: JobReturn, started: float) -> Outcome:
    if job.status == JobStatus.COMPLETED:
        return calls.told(_as_outputs(job.return_value), started)
    try:
        return calls.told(job.return_value, started)
    except Exception as error:
        # Hydra raises what the job raised.
        return calls.told(error, started)


def _as_outputs(returned: Any) -> Any:
    """A program that was not written for sasim may also return a path or a name."""
    if isinstance(returned, Mapping):
        return dict(_numbers_in(returned, ""))
    is_list = isinstance(returned, Sequence) and not isinstance(returned, str | bytes)
    if (is_list or len(getattr(returned, "shape", ())) == 1) and len(returned) > 1:
        return {numbered(place): value for place, value in enumerate(returned)}
    return returned


def _numbers_in(mapping: Mapping[Any, Any], section: str) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _numbers_in(value, f"{section}{key}.")
        else:
            with contextlib.suppress(NotNumbers):
                yield from named_outputs({f"{section}{key}": value}).items()


class JobNotes:
    """A file for each job that has begun and is not in the run's log yet."""

    def __init__(self, run_dir: Path) -> None:
        self._folder = run_dir / directory.UNLOGGED

    def write(self, number: int, words: list[str], outcome: Outcome) -> None:
        outputs = outcome.outputs and {n: np.array(v).tolist() for n, v in outcome.outputs.items()}
        text = json.dumps([words, *outcome._replace(outputs=None)[:-1], outputs])
        # A job on another machine may not have the folder. Its launcher still returns its value.
        with contextlib.suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            directory.write(self._folder / f"{number}.json", text.encode())

    def read(self, number: int, words: list[str]) -> Outcome | None:
        with contextlib.suppress(OSError, ValueError):
            its_words, *fields, outputs = json.loads((self._folder / f"{number}.json").read_text())
            if its_words == words:
                return Outcome._make([*fields, outputs and named_outputs(outputs)])
        return None

    def has_died_before(self, number: int) -> bool:
        """In this job. From now on, it has."""
        if not (was_marked := (mark := self._folder / f"{number}.died").exists()):
            directory.write(mark, b"")
        return was_marked

    def remove(self, number: int) -> None:
        with contextlib.suppress(OSError):
            (self._folder / f"{number}.died").unlink(missing_ok=True)
            (self._folder / f"{number}.json").unlink()
            self._folder.rmdir()


UNDER_WAY = "under way"


class NotingCallbacks:
    """Hydra's callbacks, which every launcher calls in the job's own process, and ours."""

    def __init__(self, theirs: Any, notes: JobNotes) -> None:
        self.theirs, self.notes, self.started = theirs, notes, time.time()

    def on_job_start(self, config: DictConfig, **more: Any) -> None:
        self.started = time.time()
        self._note(config, Outcome(math.nan, UNDER_WAY, "", self.started, 0.0))
        self.theirs.on_job_start(config=config, **more)

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **more: Any) -> None:
        # Hydra 1.4 comes here after Ctrl-C and sys.exit too, which the launcher then raises.
        with contextlib.suppress(KeyboardInterrupt, SystemExit):
            self._note(config, outcome_of(job_return, self.started))
        self.theirs.on_job_end(config=config, job_return=job_return, **more)

    def _note(self, config: DictConfig, outcome: Outcome) -> None:
        self.notes.write(config.hydra.job.num, task_words(config), outcome)


def task_words(config: DictConfig) -> list[str]:
    words: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    return list(words)
