"""Copies a run to a `pyarrow.fs` URI while it runs. Trouble there never stops the run."""

import os
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa

from sasim.errors import RunDirectoryError
from sasim.log import frames
from sasim.log.directory import CONFIG, ITERATIONS, JOURNAL, OBSERVATIONS, RESULT, SWEEP, in_use
from sasim.log.journal import resume_command
from sasim.log.remote import HEARTBEAT, SEGMENTS, Remote, Segment, chain

# New records are sent this often at first, then less often, so that a long run has few segments.
FIRST_INTERVAL, LONGEST_INTERVAL = 1.0, 30.0
# A mirror whose heartbeat stands still for IDLE_SECONDS has no writer.
HEARTBEAT_SECONDS, IDLE_SECONDS = 3.0, 6.0
SEGMENT_BYTES = 32 << 20
# At the end of a run, how long a mirror that is down is waited for.
PATIENCE = 20.0
_TROUBLE = (OSError, pa.ArrowException)


def require_vacant_mirror(uri: str) -> None:
    remote = Remote(uri)
    try:
        occupied = remote.exists(CONFIG) or remote.exists(SWEEP)
    except _TROUBLE:
        # It may come up later; `Mirror` then checks whose history it holds.
        return
    if occupied:
        raise RunDirectoryError(
            f"The mirror {remote.shown} already holds a run, and sasim never overwrites one. "
            f"Choose another, or continue that run with: {resume_command(remote.shown)}"
        )


def require_idle_mirror(uri: str) -> None:
    """Clocks differ between machines, so a live run is told by a heartbeat that changes."""
    remote = Remote(uri)
    try:
        beats = [name for name in remote.names(recursive=True) if name.endswith(HEARTBEAT)]
        before = [remote.read(name) for name in beats]
        deadline = time.monotonic() + IDLE_SECONDS
        while beats and time.monotonic() < deadline:
            time.sleep(FIRST_INTERVAL)
            if before != [remote.read(name) for name in beats]:
                raise in_use(remote.shown)
    except _TROUBLE:
        return


def publish_sweep(directory: Path, uri: str, jobs: int, say: Callable[[str], None]) -> None:
    """Sends the description of every job, so that those not yet begun can be resumed from there."""
    remote = Remote(uri)
    try:
        if not remote.exists(SWEEP):
            for name in (*(f"{job}/{CONFIG}" for job in range(jobs)), SWEEP):
                remote.upload(directory / name, name)
    except _TROUBLE as error:
        say(f"The mirror {remote.shown} cannot be reached ({error}).")


class Mirror:
    def __init__(self, directory: Path, uri: str, say: Callable[[str], None]) -> None:
        self._directory, self._remote, self._say = directory, Remote(uri), say
        self._sent: int | None = None
        self._is_down = self._is_foreign = self._is_complete = False
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def finish(self) -> None:
        self._ending.set()
        # An upload that is getting through is waited for, however long it takes.
        deadline = time.monotonic() + PATIENCE
        while self._thread.is_alive() and not (self._is_down and time.monotonic() > deadline):
            self._thread.join(0.1)
        if not self._is_complete and not self._is_foreign:
            self._is_foreign = True
            self._say(
                f"The mirror {self._remote.shown} is incomplete. When it is back, complete it "
                f"with: {resume_command(self._directory)}"
            )

    def _follow(self) -> None:
        began = beat = sent = time.monotonic()
        while not self._is_complete and not self._is_foreign:
            ending, now = self._ending.is_set(), time.monotonic()
            interval = min(max(FIRST_INTERVAL, (now - began) / 100), LONGEST_INTERVAL)
            try:
                if self._sent is None:
                    self._sent, beat = self._take_stock(), -HEARTBEAT_SECONDS
                if self._is_foreign:
                    return
                if now - beat >= HEARTBEAT_SECONDS - FIRST_INTERVAL / 2:
                    with self._remote.writing(HEARTBEAT) as file:
                        file.write(str(time.time()).encode())
                    beat = now
                if ending or now - sent >= interval:
                    self._send_journal()
                    sent = now
                if ending:
                    self._send_ending()
                self._is_down = False
            except _TROUBLE as error:
                if not self._is_down:
                    self._say(
                        f"The mirror {self._remote.shown} cannot be reached ({error}). The run "
                        "goes on, and the mirror will catch up."
                    )
                self._is_down, self._sent = True, None
                time.sleep(FIRST_INTERVAL)
            self._ending.wait(FIRST_INTERVAL)

    def _take_stock(self) -> int:
        """How much of the journal is there already."""
        segments = chain(self._remote.names(SEGMENTS))
        if segments and self._read(segments[-1].start, segments[-1].length)[1] != segments[-1]:
            self._is_foreign = True
            self._say(
                f"The mirror {self._remote.shown} holds another history than {self._directory}, "
                "so it is left as it is. Resume from the mirror, or name a new one."
            )
            return 0
        self._remote.remove(RESULT)
        self._remote.upload(self._directory / CONFIG, CONFIG)
        return sum(segment.length for segment in segments)

    def _read(self, start: int, length: int) -> tuple[bytes, Segment]:
        data, path = b"", self._directory / JOURNAL
        if path.exists():
            with path.open("rb") as file:
                # What a power cut could take back must not be in the mirror.
                os.fsync(file.fileno())
                data = os.pread(file.fileno(), length, start)
        return data, Segment(start, len(data), zlib.crc32(data))

    def _send_journal(self) -> None:
        while self._sent is not None and (self._directory / JOURNAL).exists():
            with (self._directory / JOURNAL).open("rb") as file:
                scan = frames.Scan(file, self._sent)
                is_full = any(scan.end - self._sent >= SEGMENT_BYTES for _ in scan)
            if scan.end > self._sent:
                data, segment = self._read(self._sent, scan.end - self._sent)
                with self._remote.writing(f"{SEGMENTS}/{segment.name}") as file:
                    file.write(data)
                self._sent += segment.length
            if not is_full:
                return

    def _send_ending(self) -> None:
        if (self._directory / RESULT).exists():
            for name in (CONFIG, OBSERVATIONS, ITERATIONS, RESULT):
                self._remote.upload(self._directory / name, name)
        self._remote.remove(HEARTBEAT)
        self._is_complete = True
