"""The files of a run directory, its format version, and the lock that admits one writer."""

import contextlib
import errno
import json
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import yaml

from sasim.errors import RunDirectoryError
from sasim.log.journal import resume_command
from sasim.version import __version__

FORMAT_VERSION = 1
CONFIG, JOURNAL, RESULT = "config.yaml", "journal.sasim", "result.json"
OBSERVATIONS, ITERATIONS = "observations.arrow", "iterations.arrow"
SWEEP, SCRATCH, FILES, LOCK = "sweep.json", "failed-calls", "files", ".lock"
_SIGNS_OF_A_RUN = (CONFIG, JOURNAL, RESULT, OBSERVATIONS, ITERATIONS, SWEEP)
# The coordinator of a killed run outlives the kill a little, and holds the lock to its last thread.
DYING_WRITER_SECONDS = 3.0


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Writes a file so that a crash leaves the old one or the new one, never a part."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Some network file systems cannot sync a folder.
        with contextlib.suppress(OSError):
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def require_vacant(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise RunDirectoryError(f"run_dir {directory} is a file. Name a new folder.")
    if any((directory / name).exists() for name in _SIGNS_OF_A_RUN):
        raise RunDirectoryError(
            f"run_dir {directory} already holds a run, and sasim never overwrites one. Choose "
            f"another run_dir, or continue that run with: {resume_command(directory)}"
        )


def create(directory: Path, name: str, content: dict[str, Any]) -> None:
    """Claims a directory by writing its CONFIG, or for a sweep its SWEEP."""
    try:
        require_vacant(directory)
        directory.mkdir(parents=True, exist_ok=True)
        with WriterLock(directory):
            require_vacant(directory)
            write_versioned(directory / name, content)
        sync_folder(directory.parent)
    except OSError as error:
        raise RunDirectoryError(
            f"Cannot create run_dir {directory}: {error.strerror}. Choose a folder that you can "
            "write to."
        ) from None


def versioned(content: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "sasim_version": __version__} | content


def write_versioned(path: Path, content: dict[str, Any]) -> None:
    if path.suffix == ".json":
        text = json.dumps(versioned(content), indent=1)
    else:
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        style: dict[str, Any] = {
            "sort_keys": False,
            "allow_unicode": True,
            "default_flow_style": None,
        }
        text = yaml.dump(versioned(content), Dumper=dumper, width=100, **style)
    with replacing(path) as file:
        file.write(text.encode())


def read_versioned(path: Path) -> dict[str, Any]:
    if not path.is_file():
        reason = f"it has no {path.name}" if path.parent.is_dir() else "there is no such folder"
        raise RunDirectoryError(f"{path.parent} is not a run directory: {reason}. Check the path.")
    try:
        text = path.read_text(encoding="utf-8")
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        content = json.loads(text) if path.suffix == ".json" else yaml.load(text, loader)
        version = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError, yaml.YAMLError) as error:
        raise RunDirectoryError(
            f"{path} is damaged or was not written by sasim ({type(error).__name__}: {error}). "
            "Restore it from a copy; nothing was changed."
        ) from None
    if version > FORMAT_VERSION:
        raise RunDirectoryError(
            f"{path.parent} has format version {version}, written by sasim "
            f"{content.get('sasim_version')}. This is sasim {__version__}, which reads up to "
            f"version {FORMAT_VERSION}. Upgrade sasim."
        )
    return dict(content)


class WriterLock:
    """A POSIX lock: it ends with its process, and a forked simulator does not inherit it."""

    # Closing any descriptor of a file drops a process's lock on it, so ours are never reopened.
    _held: set[Path] = set()  # noqa: RUF012
    _guard = threading.Lock()

    def __init__(self, directory: Path) -> None:
        self._path = (directory / LOCK).resolve()
        deadline = time.monotonic() + DYING_WRITER_SECONDS
        while not self._acquire(directory):
            if time.monotonic() > deadline:
                raise in_use(directory)
            time.sleep(0.02)

    def _acquire(self, directory: Path) -> bool:
        with self._guard:
            if self._path in self._held:
                raise in_use(directory)
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                os.lockf(self._descriptor, os.F_TLOCK, 0)
            except OSError as error:
                # Any other error means a file system without locks, where we go on unguarded.
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    os.close(self._descriptor)
                    return False
            self._held.add(self._path)
        return True

    def release(self) -> None:
        with self._guard:
            if self._descriptor >= 0:
                self._held.remove(self._path)
                os.close(self._descriptor)
                self._descriptor = -1

    def __enter__(self) -> "WriterLock":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    @classmethod
    def is_held(cls, directory: Path) -> bool:
        path = (directory / LOCK).resolve()
        with cls._guard:
            if path in cls._held or not path.exists():
                return path in cls._held
            with path.open("rb") as file:
                try:
                    os.lockf(file.fileno(), os.F_TEST, 0)
                except OSError as error:
                    return error.errno in (errno.EACCES, errno.EAGAIN)
        return False


def in_use(directory: Path | str) -> RunDirectoryError:
    return RunDirectoryError(
        f"{directory} is in use: another process is running it. Stop that one first. "
        "sasim report and sasim.load can read a live run."
    )
