"""The worker's side of a cluster. Tasks and replies travel as bytes, which the scheduler never unpickles."""

from __future__ import annotations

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
from gpuanneal.cluster.shared_arrays import unpickled
from gpuanneal.engine.control import RunControl
from gpuanneal.methods import KMC, Metropolis
from gpuanneal.native.threads import Threads

_halted: deque[str] = deque(maxlen=1000)  # For tasks that arrive after their halt.
_serving: list[str] = []
_controls: dict[RunControl, str] = {}


class WorkerOptions(NamedTuple):
    """How each task is to run."""

    backend: str
    threads: int
    devices: tuple[int, ...] | None


class Profile(NamedTuple):
    """A worker's backend, the fewest replicas that keep it busy, and its preferred batch sizes for KMC and sweeps."""

    backend: str
    fewest_rows: int
    rows: tuple[int, int]

    @classmethod
    def of(cls, machine: Machine) -> Profile:
        steps = KMC().step_settings(), Metropolis().step_settings()
        kmc, sweeps = (sum(backend.batch_size(step) for backend in machine.backends) for step in steps)
        return cls(machine.name, sum(backend.saturating_replicas for backend in machine.backends), (kmc, sweeps))


class Request(NamedTuple):
    """A call of `function(context, *arguments)`. `sent` is when it was sent, by the scheduler's clock."""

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
    """What a task is given on a worker: the machine, a way to be halted, and the time that it has already waited."""

    machine: Machine
    register: Callable[[RunControl], None]  # Lets a halt reach this control.
    waited: float  # Seconds since the task was first sent, in a queue or on a worker that died.

    def left_of(self, time_limit: float | None) -> float | None:
        """Return what is left of `time_limit`, after the time that the task spent waiting."""
        return None if time_limit is None else max(time_limit - self.waited, 0.0)


@functools.lru_cache(maxsize=8)
def _machine(options: WorkerOptions) -> Machine:
    """Return the machine on which this worker runs its tasks.

    dask-cuda shows every GPU to each worker, and lists that worker's own first in CUDA_VISIBLE_DEVICES.
    """
    only_first = "CUDA_VISIBLE_DEVICES" in os.environ
    return choose_machine(options.backend, Threads(options.threads), options.devices, only_first_gpu=only_first)


def serve(payload: bytes, arrays: Sequence[bytes] = ()) -> bytes:
    token, sent, options, function, arguments = unpickled(payload, arrays)
    waited = max(_scheduler_time() - sent, 0.0)
    began = stopwatch.now()
    wall = time.perf_counter()
    registered = list[RunControl]()

    def register(control: RunControl) -> None:
        registered.append(control)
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
        for control in registered:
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
    """Return whether a task with `token` is running on this worker."""
    return token in _serving


def report_profile(context: TaskContext) -> None:
    """Do nothing. The client runs this task for the `Profile` in its reply."""


def halt(token: str) -> None:
    """Make the tasks with this token return what they have."""
    _halted.append(token)
    for control, control_token in _controls.copy().items():
        if control_token == token:
            _interrupt(control)


def _interrupt(control: RunControl) -> None:
    control.interrupted = True
    control.abort[0] = 1


def task_time_limit(control: RunControl, share: float = 1.0) -> float | None:
    """Return the time limit for a task sent now: the fraction `share` of the time left, or None."""
    return None if math.isinf(control.seconds_left) else max(share * control.seconds_left, 0.0)
