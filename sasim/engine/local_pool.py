"""Evaluates in this process, one call at a time."""

import os
import socket
from collections import deque

from sasim.engine.coordinator import Call, Finished, Staff
from sasim.engine.interrupts import Interrupts
from sasim.simulators.calls import call
from sasim.simulators.program.command import Command
from sasim.simulators.source import SimulatorSource


def worker_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


class LocalPool:
    is_ready, is_busy, wake, staff = True, False, None, Staff(1, 1)

    def __init__(self, source: SimulatorSource, interrupts: Interrupts) -> None:
        self._interrupts, self._name = interrupts, worker_name()
        interrupts.may_raise = True
        try:
            self._simulate = source.build()
        finally:
            interrupts.may_raise = False

    def exchange(self, todo: deque[Call], wait: float) -> tuple[Finished, ...]:
        if not todo:
            return ()
        next_call, interrupts = todo.popleft(), self._interrupts
        if interrupts.requested:
            raise KeyboardInterrupt
        interrupts.may_raise = True
        try:
            outcome = call(self._simulate, next_call.x, next_call.seed, next_call.id)
        finally:
            interrupts.may_raise = False
        # A simulator that turns the interrupt into its own error has not failed.
        if interrupts.requested and outcome.status != "ok":
            raise KeyboardInterrupt
        return ((next_call, outcome, self._name),)

    def close(self) -> None:
        if isinstance(self._simulate, Command):
            self._simulate.close()
