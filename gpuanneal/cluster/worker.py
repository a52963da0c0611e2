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
from gpuanneal.backends import Machine, choose_machine
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import KMC, Metropolis
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Problem

_halted: deque[str] = deque(maxlen=1000)  # For tasks that arrive after their halt.
_watches: dict[Watch, str] = {}


class Wishes(NamedTuple):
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
        kmc, sweeps = (sum(b.batch_rows(method._step()) for b in machine.backends) for method in (KMC(), Metropolis()))
        return cls(machine.name, sum(backend.saturating_replicas for backend in machine.backends), (kmc, sweeps))


class Reply(NamedTuple):
    value: Any
    profile: Profile
    seconds: float
    compiling: float  # More seconds, which no limit counts.


class Site(NamedTuple):
    """What a task is given first."""

    machine: Machine
    heed: Callable[[Watch], None]  # Lets a halt reach this watch.


@functools.lru_cache(maxsize=8)
def _machine(wishes: Wishes) -> Machine:
    return choose_machine(wishes.backend, Threads(wishes.threads), wishes.devices)


def serve(payload: bytes) -> bytes:
    token, wishes, function, arguments = pickle.loads(payload)
    began, wall, own = stopwatch.now(), time.perf_counter(), list[Watch]()

    def heed(watch: Watch) -> None:
        own.append(watch)
        _watches[watch] = token
        if token in _halted:
            _interrupt(watch)

    try:
        value = function(Site(_machine(wishes), heed), *arguments)
    finally:
        for watch in own:
            del _watches[watch]
    seconds = stopwatch.now() - began
    reply = Reply(value, Profile.of(_machine(wishes)), seconds, time.perf_counter() - wall - seconds)
    return pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)


def nothing(site: Site) -> None:
    """A task whose reply has only the profile."""


def halt(token: str) -> None:
    """Make the tasks with this token return what they have."""
    _halted.append(token)
    for watch, own in _watches.copy().items():
        if own == token:
            _interrupt(watch)


def _interrupt(watch: Watch) -> None:
    watch.interrupted, watch.hurry[0] = True, 1


def unlabelled(problem: Problem) -> Problem:
    """A label can be any object, which a worker might not be able to make."""
    bare = copy.copy(problem)
    bare._labels = range(problem.size)
    return bare


def limit_of(watch: Watch, share: float = 1.0) -> float | None:
    """The time limit of a task that is sent now."""
    return None if math.isinf(watch.seconds_left) else max(share * watch.seconds_left, 0.0)
