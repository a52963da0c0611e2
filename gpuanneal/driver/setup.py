"""A checked request, and the defaults that follow from it. None of them depends on the machine."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import FULL_STEP, METROPOLIS_SWEEP, Rounds, Step
from gpuanneal.methods import KMC, Exchange, FullKMC, Method, Population
from gpuanneal.models import Model, SpinModel, TourModel
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.problems.foreign import hint_for
from gpuanneal.problems.lattice import lattice_of
from gpuanneal.schedule import Schedule

_TRACE_POINTS = 200
_SWEEPS = 1000
_SWEEPS_A_SWAP, _SWEEPS_A_MEASUREMENT = 2, 4
_FEWEST_ROUNDS = 64  # A shorter run swaps and measures more often.


class Survey(NamedTuple):
    """What an average fixes for all its samples."""

    betas: NDArray[np.float64]  # Rising: the rungs of a ladder, or the stages of a cooling.
    watched: NDArray[np.int32]  # Those that are measured.
    population: int  # Replicas in each, or 1.
    waves: NDArray[np.int32]
    bins: int
    blocks: int  # Into how many the measuring time is cut.


@dataclass(frozen=True)
class Setup:
    problems: Sequence[Problem]
    method: Method
    schedule: Schedule
    steps: int | None
    replicas: int
    seed: int
    starts: Sequence[NDArray[Any] | None] | None = None
    polish: bool = False
    trace: bool | tuple[int, ...] = False
    target: float | None = None
    survey: Survey | None = None

    @functools.cached_property
    def step(self) -> Step:
        return self.method._step()

    def step_for(self, model: Model) -> Step:
        return self.method._step_for(model) if isinstance(self.method, FullKMC) else self.step

    def model(self, number: int) -> Model:
        problem = checked_problem(self.problems[number], self.method)
        return SpinModel(problem) if isinstance(problem, Ising) else TourModel(problem, not self.step.near)

    def steps_for(self, model: Model) -> int:
        """A default is rounded up to two digits, so that problems of like size share a batch."""
        if self.steps is not None:
            return self.steps
        costly = {METROPOLIS_SWEEP: _SWEEPS, FULL_STEP: max(1000, 10 * model.size)}
        wanted = costly.get(self.step.kind) or model.default_steps()
        unit = 10 ** (len(str(wanted)) - 2)
        return int(-(-wanted // unit) * unit)

    def sweep_steps(self, size: int) -> int:
        """The power of two of steps that looks at about as many ΔE as there are spins."""
        return 1 << max(0, (size // self.step.evaluations(size or 1)).bit_length() - 1)

    def rounds_for(self, model: Model, betas: int) -> Rounds:
        """What happens between the steps of a run through so many values of β."""
        rounds, steps, sweep = Rounds(), self.steps_for(model), self.sweep_steps(model.size)
        if isinstance(self.method, Exchange):
            interval = self.method.interval or min(_SWEEPS_A_SWAP * sweep, max(1, steps // _FEWEST_ROUNDS))
            wanted = self.method.houdayer
            houdayer = self.replicas % 2 == 0 and is_square_lattice(model.problem) if wanted is None else wanted
            rounds = Rounds(betas, interval, houdayer)
        if (survey := self.survey) is None:
            return rounds
        period, window = max(rounds.swap_every, 1), steps if rounds.swap_every else steps // betas
        every = max(1, min(_SWEEPS_A_MEASUREMENT * sweep, window // _FEWEST_ROUNDS) // period) * period
        watched = survey.watched if rounds.swap_every else np.arange(survey.population, dtype=np.int32)
        team = rounds.team * survey.population
        return rounds._replace(team=team, measure_every=every, watched=watched, waves=survey.waves, bins=survey.bins)

    @property
    def fewest_rungs(self) -> int:
        """Rows for each replica, as far as that is known with no model."""
        if not isinstance(self.method, Exchange):
            return 1
        return len(self.survey.betas) if self.survey else self.schedule.stages

    @property
    def tied(self) -> int:
        """A multiple of every problem's `unit`, if there is no target."""
        if self.survey:
            return 2 * self.survey.population
        return self.replicas if isinstance(self.method, Population) else 2 - self.replicas % 2

    def unit(self, model: Model, rounds: Rounds) -> int:
        """How many replicas of a problem must share a batch. At a target they also stop together."""
        if self.survey or isinstance(self.method, Population):
            return self.tied
        tied = 2 if rounds.houdayer else 1
        cohort = min(256, (64 << 20) // max(model.replica_bytes * rounds.team, 1))
        return tied if self.target is None else max(tied, cohort // tied * tied)

    def starts_for(self, number: int, model: Model, replicas: range, rungs: int) -> NDArray[Any]:
        """A row for each rung of each replica."""
        given = None if self.starts is None else self.starts[number]
        if given is None:
            return model.random_states(self.seed, number, range(replicas.start * rungs, replicas.stop * rungs))
        return np.broadcast_to(given, (self.replicas, model.size))[replicas.start : replicas.stop].repeat(rungs, axis=0)

    def trace_steps(self, steps: int) -> NDArray[np.int64]:
        if isinstance(self.trace, tuple):
            return np.array([point for point in self.trace if point <= steps], np.int64)
        count = min(steps, _TRACE_POINTS) + 1 if self.trace else 0
        return np.arange(count) * steps // max(count - 1, 1)


def checked_problem(problem: Any, method: Method) -> Problem:
    if not isinstance(problem, Ising | TSP):
        raise TypeError(f"a problem must be an Ising or a TSP, not {type(problem).__name__}{hint_for(problem)}")
    if isinstance(problem, TSP) and not isinstance(method, KMC | FullKMC):
        raise ValueError(
            f"{problem.name} is a tour, and the method {method._name} needs spins; tours take kmc or full-kmc"
        )
    return problem


def is_square_lattice(problem: Problem) -> bool:
    lattice = lattice_of(problem) if isinstance(problem, Ising) else None
    return lattice is not None and lattice.dim == 2


def rungs_of(rounds: Rounds) -> int:
    """Rows for each replica."""
    return rounds.team if rounds.swap_every else 1


def record_interval(size: int) -> int:
    """Steps between records of the best state: a power of two, long enough to make the copy cheap."""
    return 1 << max(0, (size // 16).bit_length() - 1)
