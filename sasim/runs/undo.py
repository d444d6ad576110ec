"""A run or a resume that fails before its first call leaves things as they were."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sasim.errors import SasimError
from sasim.experiment.settings import Experiment
from sasim.log import directory, frames, recovery
from sasim.log.directory import CONFIG, JOURNAL, RESULT
from sasim.log.journal import FileJournal
from sasim.log.lock import LOCK, WriterLock
from sasim.log.mirror import ownership


@contextlib.contextmanager
def claimed(experiment: Experiment, run_dir: Path) -> Iterator[None]:
    """Creates a new run's directory, and gives it and the mirror back on such a failure."""
    existed = run_dir.exists()
    directory.create(run_dir, CONFIG, experiment.describe())
    try:
        yield
    except SasimError:
        if not WriterLock.is_held(run_dir) and not any(recovery.observations_in(run_dir)):
            if experiment.mirror:
                ownership.withdraw(run_dir, experiment.mirror)
            for name in (CONFIG, JOURNAL, LOCK):
                (run_dir / name).unlink(missing_ok=True)
            if not existed:
                shutil.rmtree(run_dir, ignore_errors=True)
        raise


@dataclass(frozen=True)
class Before:
    """A run directory as a resume found it."""

    run_dir: Path
    files: dict[str, bytes]
    journal_size: int

    @classmethod
    def of(cls, run_dir: Path, journal_size: int) -> "Before":
        paths = (run_dir / name for name in (CONFIG, RESULT))
        return cls(run_dir, {p.name: p.read_bytes() for p in paths if p.exists()}, journal_size)

    def restore(self) -> None:
        """Does nothing once a call has been logged."""
        path, checkpoint, end = self.run_dir / JOURNAL, b"", 0
        # The error that led here is the one to report.
        with contextlib.suppress(OSError, SasimError), WriterLock(self.run_dir):
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
                for kind, payload in (scan := frames.Scan(file)):
                    end = scan.end
                    if end <= self.journal_size:
                        checkpoint = payload if kind == frames.CHECKPOINT else b""
                    elif kind == frames.OBSERVATION:
                        return
            if checkpoint and end > self.journal_size:
                # Written again, not cut back to, because a mirror may have what came after it.
                with contextlib.closing(FileJournal(path, end)) as journal:
                    journal.append(frames.frame(frames.CHECKPOINT, checkpoint))
            for name, data in self.files.items():
                directory.write(self.run_dir / name, data)


@contextlib.contextmanager
def restoring(*befores: Before | None) -> Iterator[None]:
    try:
        yield
    except Exception:
        for before in filter(None, befores):
            before.restore()
        raise
