"""The append-only journal from which everything else in a run directory is derived."""

import contextlib
import io
import os
import shlex
import tempfile
import threading
from pathlib import Path
from typing import BinaryIO

from sasim import portability
from sasim.errors import RunDirectoryError

# Fast calls reach the disk at least this often.
SYNC_SECONDS = 0.5
# Disk space held back, so that calls which end after the disk has filled can still be written.
RESERVE_BYTES = 1 << 20


class MemoryJournal:
    """The log of a run that has no directory."""

    disk_is_full = False

    def __init__(self, so_far: bytes) -> None:
        self.file = io.BytesIO()
        self.size = self.file.write(so_far)

    def opened(self) -> BinaryIO:
        return io.BytesIO(self.file.getvalue())

    def append(self, frame: bytes) -> None:
        self.size += self.file.write(frame)

    def sync(self) -> None:
        pass

    def close(self) -> None:
        pass


class FileJournal:
    """Each record is handed to the operating system at once, so it survives a killed process."""

    def __init__(self, path: Path, intact_size: int) -> None:
        self.path, self.size, self.disk_is_full = path, intact_size, False
        self._descriptor = os.open(
            path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | portability.BINARY, 0o666
        )
        os.ftruncate(self._descriptor, intact_size)
        portability.sync(self._descriptor)
        self._reserve = contextlib.ExitStack()
        with contextlib.suppress(OSError):
            # Nameless, so that a crash leaves nothing; random, so that it cannot be compressed.
            nameless = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
            self._reserve.enter_context(nameless).write(os.urandom(RESERVE_BYTES))
        self._synced = intact_size
        self._sync_error: RunDirectoryError | None = None
        self._closed = threading.Event()
        self._syncer = threading.Thread(target=self._sync_regularly, daemon=True)
        self._syncer.start()

    def opened(self) -> BinaryIO:
        return self.path.open("rb")

    def append(self, frame: bytes) -> None:
        try:
            self._write(frame)
        except OSError:
            self.disk_is_full = True
            try:
                self._reserve.close()
                os.ftruncate(self._descriptor, self.size)
                self._write(frame)
            except OSError as error:
                raise unwritable(self.path.parent, error) from None
        if self._sync_error:
            raise self._sync_error

    def _write(self, frame: bytes) -> None:
        written = os.write(self._descriptor, frame)
        while written < len(frame):
            written += os.write(self._descriptor, frame[written:])
        self.size += written

    def sync(self) -> None:
        size = self.size
        if size > self._synced:
            try:
                portability.sync(self._descriptor)
            except OSError as error:
                raise unwritable(self.path.parent, error) from None
            self._synced = size

    def _sync_regularly(self) -> None:
        while not self._closed.wait(SYNC_SECONDS):
            try:
                self.sync()
            except RunDirectoryError as error:
                self._sync_error = error

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        self._syncer.join()
        try:
            self.sync()
        finally:
            os.close(self._descriptor)
            self._reserve.close()


Journal = MemoryJournal | FileJournal


def unwritable(directory: Path, error: OSError) -> RunDirectoryError:
    return RunDirectoryError(
        f"Cannot write to {directory}: {error.strerror or error}. What was logged is safe. "
        f"Free some space or mend the disk, then: {resume_command(directory)}"
    )


def resume_command(directory: Path | str) -> str:
    return f"sasim resume {shlex.quote(str(directory))}"
