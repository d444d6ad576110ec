"""Ends a process's simulator programs when that process dies, even by kill -9.

It runs as a script, detached, and imports nothing of sasim so that it starts fast and stays small.
Its owner writes lines of JSON: ["group", pid], ["done", pid], ["folder", path] or ["keep", path].
"""

import contextlib
import json
import os
import select
import shutil
import signal
import sys
from typing import Any

MARK = "SASIM_OWNER"


def kill_marked(prefix: str) -> None:
    """Finds by their environment the processes that have left their group, as daemons do."""
    import psutil

    for _ in range(5):
        found = False
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if (
                    process.environ().get(MARK, "").startswith(prefix)
                    and process.pid != os.getpid()
                ):
                    process.kill()
                    found = True
        if not found:
            return


def kill_group(group: int) -> None:
    with contextlib.suppress(OSError):
        os.killpg(group, signal.SIGKILL)


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def _watch(owner: int, mark: str) -> None:
    groups: set[Any] = set()
    folders: set[Any] = set()
    unread = b""
    # A child that the owner forked may keep the pipe open, so the owner itself is watched too.
    while _is_alive(owner) or select.select([0], [], [], 0)[0]:
        if not select.select([0], [], [], 0.5)[0]:
            continue
        chunk = os.read(0, 1 << 16)
        if not chunk:
            break
        *lines, unread = (unread + chunk).split(b"\n")
        for order, subject in map(json.loads, lines):
            listed = groups if order in ("group", "done") else folders
            (listed.add if order in ("group", "folder") else listed.discard)(subject)
    for group in groups:
        kill_group(group)
    kill_marked(mark)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    # Ray kills the direct children of a worker that exits, so this becomes a grandchild.
    if os.fork() == 0:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        _watch(int(sys.argv[1]), sys.argv[2])
