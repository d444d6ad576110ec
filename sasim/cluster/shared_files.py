"""Notices when the simulators of two workers write one file, and so may read each other's."""

import os
import sys
from typing import Any

# A simulator that writes more files than this gives each call its own.
MOST_WATCHED = 200


class WrittenFiles:
    """In an evaluator. It sees what Python opens, and not what other programs do."""

    def __init__(self) -> None:
        self.is_on, self._seen, self._new = False, set[str](), list[str]()
        sys.addaudithook(self._note)

    def _note(self, event: str, details: tuple[Any, ...]) -> None:
        if event != "open" or not self.is_on or len(self._seen) >= MOST_WATCHED:
            return
        path, _, flags = details
        if flags & os.O_TRUNC and isinstance(path, str | bytes | os.PathLike):
            name = os.path.abspath(os.fsdecode(path))
            if name not in self._seen and not name.startswith(("/dev/", "/proc/")):
                self._seen.add(name)
                self._new.append(name)

    def take_new(self) -> list[str]:
        new, self._new = self._new, []
        return new


class SharedFiles:
    """In the pool."""

    def __init__(self) -> None:
        self._writers: dict[tuple[str, str], object] = {}

    def warning(self, worker: object, host: str, paths: list[str], living: set[Any]) -> str:
        for path in paths:
            other, self._writers[host, path] = self._writers.get((host, path)), worker
            if other in living:
                return (
                    f"Several workers write {path}. If the simulator reads it back, calls get each "
                    "other's values, and the result is wrong. Set simulator.scratch: true, or in "
                    "Python scratch=True, so that each call runs in a folder of its own."
                )
        return ""
