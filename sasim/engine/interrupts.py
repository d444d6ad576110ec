"""Ctrl-C and SIGTERM become a request to stop, honoured where the run's state is whole."""

import os
import signal
import threading
from types import FrameType
from typing import Any

_HANGUP = getattr(signal, "SIGHUP", None)
_SIGNALS = [number for number in (signal.SIGINT, signal.SIGTERM, _HANGUP) if number]


class Interrupts:
    def __init__(self, pass_on: bool = False) -> None:
        """With `pass_on`, a signal other than Ctrl-C takes its usual course at the end."""
        self._pass_on = pass_on
        self.requested: int | None = None
        self.count = 0
        # True while a simulator runs in this process, when nothing of ours is half done.
        self.may_raise = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            # nohup's choice to ignore the hangup stands.
            wanted = [n for n in _SIGNALS if n != _HANGUP or signal.getsignal(n) != signal.SIG_IGN]
            self._previous = {number: signal.getsignal(number) for number in wanted}
            self.claim()
            _active.append(self)
        return self

    def claim(self) -> None:
        """Again after ray.init, which installs a SIGTERM handler of its own."""
        for number in self._previous:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _: FrameType | None) -> None:
        self.requested, self.count = number, self.count + 1
        if self.may_raise:
            self.may_raise = False
            raise KeyboardInterrupt

    def restore(self) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def __exit__(self, *_: object) -> None:
        if self in _active:
            _active.remove(self)
        self.restore()
        if self._pass_on and self.requested not in (None, signal.SIGINT):
            signal.raise_signal(self.requested)


_active: list[Interrupts] = []
_forking = threading.local()


def _before_fork() -> None:
    """A signal that reached the child before its handlers are reset would be lost."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS) if _active else None


def _after_fork() -> None:
    if _forking.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_the_child() -> None:
    """A simulator's multiprocessing pool ends its children with SIGTERM, which is not for us."""
    if _active:
        _active[0].restore()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _active.clear()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_the_child
    )
