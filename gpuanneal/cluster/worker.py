"""What happens on a worker. Tasks and their answers travel as bytes, which the scheduler never opens."""

from __future__ import annotations

import copy
import functools
import math
import pickle
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from gpuanneal import stopwatch
from gpuanneal.backends import BackendError, Machine, choose_machine
from gpuanneal.engine.control import RunControl
from gpuanneal.methods import KMC, Metropolis
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Problem

_halted: deque[str] = deque(maxlen=1000)  # For tasks that arrive after their halt.
_controls: dict[RunControl, str] = {}


class WorkerOptions(NamedTuple):
    """How each task is to run."""

    backend: str
    threads: int
    devices: tuple[int, ...] | None


class Profile(NamedTuple):
    """A worker's backend, the rows that keep it busy, and those that it likes in a batch of KMC and of sweeps."""

    backend: str
    fewest_rows: int
    rows: tuple[int, int]

    @classmethod
    def of(cls, machine: Machine) -> Profile:
        kmc, sweeps = (sum(b.batch_size(method._step()) for b in machine.backends) for method in (KMC(), Metropolis()))
        return cls(machine.name, sum(backend.saturating_replicas for backend in machine.backends), (kmc, sweeps))


class Reply(NamedTuple):
    """What a task returns to the client."""

    value: Any
    profile: Profile
    seconds: float
    compiling: float  # More seconds, which no limit counts.


class TaskContext(NamedTuple):
    """What a task is given first."""

    machine: Machine
    register: Callable[[RunControl], None]  # Lets a halt reach this control.


@functools.lru_cache(maxsize=8)
def _machine(options: WorkerOptions) -> Machine:
    return choose_machine(options.backend, Threads(options.threads), options.devices)


def serve(payload: bytes) -> bytes:
    token, options, function, arguments = pickle.loads(payload)
    began = stopwatch.now()
    wall = time.perf_counter()
    own = list[RunControl]()

    def register(control: RunControl) -> None:
        own.append(control)
        _controls[control] = token
        if token in _halted:
            _interrupt(control)

    try:
        value = function(TaskContext(_machine(options), register), *arguments)
    except OSError as error:  # The client would take it for a lost connection.
        raise BackendError(f"a worker failed: {error}") from None
    finally:
        for control in own:
            del _controls[control]
    seconds = stopwatch.now() - began
    reply = Reply(value, Profile.of(_machine(options)), seconds, time.perf_counter() - wall - seconds)
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def report_profile(context: TaskContext) -> None:
    """A task whose reply has only the profile."""


def halt(token: str) -> None:
    """Make the tasks with this token return what they have."""
    _halted.append(token)
    for control, own in _controls.copy().items():
        if own == token:
            _interrupt(control)


def _interrupt(control: RunControl) -> None:
    control.interrupted = True
    control.abort[0] = 1


def unlabelled(problem: Problem) -> Problem:
    """A problem without its labels, which can be objects that a worker could not make."""
    bare = copy.copy(problem)
    bare._labels = range(problem.size)
    return bare


def task_time_limit(control: RunControl, share: float = 1.0) -> float | None:
    """The time limit of a task that is sent now."""
    return None if math.isinf(control.seconds_left) else max(share * control.seconds_left, 0.0)
