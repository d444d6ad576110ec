"""The lock that admits one writer to a run directory."""

import errno
import os
import threading
import time
from pathlib import Path

from sasim import portability
from sasim.errors import RunDirectoryError

LOCK = ".lock"
# The coordinator of a killed run outlives the kill a little, and holds the lock to its last thread.
DYING_WRITER_SECONDS = 3.0


class WriterLock:
    """A POSIX lock: it ends with its process, and a forked simulator does not inherit it."""

    # Closing any descriptor of a file drops a process's lock on it, so ours are never reopened.
    _held: set[Path] = set()  # noqa: RUF012
    # Re-entrant, because the garbage collector may release a lock at any moment.
    _guard = threading.RLock()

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
                raise RunDirectoryError(
                    f"{directory} is in use: this process is running it. If an Optimizer has it "
                    "open, call its close() first."
                )
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                portability.lock(self._descriptor)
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
                    portability.lock(file.fileno(), only_test=True)
                except OSError as error:
                    return error.errno in (errno.EACCES, errno.EAGAIN)
        return False


def in_use(directory: Path | str) -> RunDirectoryError:
    return RunDirectoryError(
        f"{directory} is in use: another process is running it. Stop that one first. "
        "sasim report and sasim.load can read a live run."
    )
