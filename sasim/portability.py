"""What Windows and macOS do differently. Runs in process, logs and `submit` work on all three."""

import os
import sys

from sasim.errors import ExperimentError

# Without this, Windows would change the line ends in a file that is opened by its descriptor.
BINARY: int = getattr(os, "O_BINARY", 0)


def require_posix(what: str, otherwise: str) -> None:
    if not hasattr(os, "killpg"):
        raise ExperimentError(
            f"{what} needs Linux or macOS. On Windows, run sasim inside WSL, or {otherwise}."
        )


def sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError:
            pass  # Network file systems do not have it.
    os.fsync(descriptor)


def lock(descriptor: int, only_test: bool = False) -> None:
    """Raises OSError with EACCES or EAGAIN if another process holds the lock."""
    if hasattr(os, "lockf"):
        os.lockf(descriptor, os.F_TEST if only_test else os.F_TLOCK, 0)
    elif sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        if only_test:
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
