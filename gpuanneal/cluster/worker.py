"""What happens on a worker. Tasks and their answers travel as bytes, which the scheduler never opens."""

from __future__ import annotations

import copy
import functools
import math
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gpuanneal import stopwatch
from gpuanneal.backends import BackendError, Machine, choose_machine
from gpuanneal.cluster.arrays import unpickled
from gpuanneal.engine.control import RunControl
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.methods import KMC, Metropolis
from gpuanneal.native.threads import Threads
from gpuanneal.problems.base import Problem

_halted: deque[str] = deque(maxlen=1000)  # For tasks that arrive after their halt.
_serving: list[str] = []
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


class Request(NamedTuple):
    """A call of `function(context, *arguments)`. It was sent at a time by the scheduler's clock."""

    token: str
    sent: float
    options: WorkerOptions
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Reply(NamedTuple):
    """What a task returns to the client."""

    value: Any
    profile: Profile
    seconds: float
    compiling: float  # Seconds spent compiling, which do not count against any limit.


class TaskContext(NamedTuple):
    """The first argument of every task."""

    machine: Machine
    register: Callable[[RunControl], None]  # Lets a halt reach this control.
    waited: float  # Seconds since the task was first sent, in a queue or on a worker that died.

    def left_of(self, time_limit: float | None) -> float | None:
        """What is left of the time limit with which the task was sent."""
        return None if time_limit is None else max(time_limit - self.waited, 0.0)


@functools.lru_cache(maxsize=8)
def _machine(options: WorkerOptions) -> Machine:
    """The machine for a task.

    dask-cuda shows every GPU to each worker, and lists that worker's own first in CUDA_VISIBLE_DEVICES.
    """
    only_first = "CUDA_VISIBLE_DEVICES" in os.environ
    return choose_machine(options.backend, Threads(options.threads), options.devices, only_first_gpu=only_first)


def serve(payload: bytes, arrays: Sequence[bytes] = ()) -> bytes:
    token, sent, options, function, arguments = unpickled(payload, arrays)
    waited = max(_scheduler_time() - sent, 0.0)
    began = stopwatch.now()
    wall = time.perf_counter()
    own = list[RunControl]()

    def register(control: RunControl) -> None:
        own.append(control)
        _controls[control] = token
        if token in _halted:
            _interrupt(control)

    _serving.append(token)
    try:
        value = function(TaskContext(_machine(options), register, waited), *arguments)
    except OSError as error:  # The client would take it for a lost connection.
        raise BackendError(f"a worker failed: {error}") from None
    finally:
        _serving.remove(token)
        for control in own:
            del _controls[control]
    seconds = stopwatch.now() - began
    reply = Reply(value, Profile.of(_machine(options)), seconds, time.perf_counter() - wall - seconds)
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def _scheduler_time() -> float:
    from distributed import get_worker

    try:
        return time.time() + float(get_worker().scheduler_delay)
    except ValueError:  # It is not a task, but the check of a worker.
        return time.time()


def is_serving(token: str) -> bool:
    """Whether a task with this token is running here."""
    return token in _serving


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
    bare._columns_of_file = {}
    if isinstance(bare, Constrained):
        bare._row_labels = range(len(bare._row_labels))
    return bare


def task_time_limit(control: RunControl, share: float = 1.0) -> float | None:
    """The time limit of a task that is sent now."""
    return None if math.isinf(control.seconds_left) else max(share * control.seconds_left, 0.0)
