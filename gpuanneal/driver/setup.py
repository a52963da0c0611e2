"""A checked request, and the defaults that follow from it. None of them depends on the machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Step
from gpuanneal.models import Model, SpinModel, TourModel
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.schedule import Schedule

_TRACE_POINTS = 200


@dataclass(frozen=True)
class Setup:
    problems: Sequence[Problem]
    step: Step
    schedule: Schedule
    steps: int | None
    replicas: int
    seed: int
    starts: Sequence[NDArray[Any] | None] | None = None
    polish: bool = False
    trace: bool = False
    target: float | None = None

    def model(self, number: int) -> Model:
        problem = checked_problem(self.problems[number])
        return SpinModel(problem) if isinstance(problem, Ising) else TourModel(problem, not self.step.near)

    def steps_for(self, model: Model) -> int:
        """A default is rounded up to two digits, so that problems of like size share a batch."""
        if self.steps is not None:
            return self.steps
        wanted = model.default_steps()
        unit = 10 ** (len(str(wanted)) - 2)
        return int(-(-wanted // unit) * unit)

    def betas_for(self, model: Model) -> NDArray[np.float64]:
        return self.schedule.betas(model.default_betas(self.steps_for(model) * self.step.candidates))

    def starts_for(self, number: int, model: Model, replicas: range) -> NDArray[Any]:
        given = None if self.starts is None else self.starts[number]
        if given is None:
            return model.random_states(self.seed, number, replicas)
        return np.broadcast_to(given, (self.replicas, model.size))[replicas.start : replicas.stop]

    def trace_steps(self, steps: int) -> NDArray[np.int64]:
        count = min(steps, _TRACE_POINTS) + 1 if self.trace else 0
        return np.arange(count) * steps // max(count - 1, 1)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Ising | TSP):
        raise TypeError(f"a problem must be an Ising or a TSP, not {type(problem).__name__}")
    return problem


def record_interval(size: int) -> int:
    """Steps between records of the best state: a power of two, long enough to make the copy cheap."""
    return 1 << max(0, (size // 16).bit_length() - 1)


def cohort_size(model: Model) -> int:
    """How many replicas of a problem stop together at a target. They always share a batch."""
    return max(1, min(256, (64 << 20) // max(model.replica_bytes, 1)))
