"""One problem's search: where it runs, when it must stop, and the best that it has found."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.backends.base import Backend
from gpuanneal.driver.gathering import Gatherer
from gpuanneal.driver.harvest import not_started
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import PunctualWatch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Problem
from gpuanneal.result import ProblemResult

_ANNEALING_SHARE = 0.9  # Of the time left, at most, so that there is some to recombine in.
_SAME = 1e-14  # Values that differ by less than this share count as equal.


class Breeder(Protocol):
    """How one kind of problem is searched. States are the whole problem's, and each step offers its best to the quest.

    Effort is in core-seconds of a nominal machine. It follows from the sizes alone, so it can be planned with no clock.
    """

    is_solved: bool  # There is nothing left to search, or no need to.
    least_effort: float  # That of the first rounds.
    most_effort: float
    trial_rounds: int  # How many have the least.

    def style(self, number: int) -> str:
        """How a round will be run. Rounds of one style take like times for their effort."""

    def run(self, number: int, effort: float) -> NDArray[Any]:
        """An independent run's best state."""

    def combine(self, states: NDArray[Any], seed: int) -> None:
        """Recombine some states."""


class Quest:
    """It can be read at any moment. `runs` has the value that each finished run reached."""

    def __init__(
        self,
        problem: Problem,
        number: int,
        seed: int,
        target: float | None,
        backend: Backend,
        threads: Threads,
        watch: PunctualWatch,
    ) -> None:
        self.problem, self.number, self.seed, self.target = problem, number, seed, target
        self.backend, self.threads, self.watch = backend, threads, watch
        self.sign, self.evaluations, self.runs = -1 if problem.objective == "cut" else 1, 0, list[float]()
        self._best: tuple[NDArray[Any], tuple[tuple[float, float], ...]] | None = None  # A state and the history.

    @property
    def best(self) -> float:
        return self.sign * np.inf if self._best is None else self._best[1][-1][1]

    def beats(self, value: float, other: float) -> bool:
        return self.sign * (other - value) > _SAME * abs(value)

    @property
    def hits(self) -> int:
        return sum(not self.beats(self.best, value) for value in self.runs)

    @property
    def ending(self) -> str | None:
        """Why the search must stop now, if it must."""
        reached = self.target is not None and self.sign * (self.best - self.target) <= 1e-15 * abs(self.target)
        return "target" if reached and not self.watch.interrupted else self.watch.reason_to_stop()

    def value_of(self, state: NDArray[Any]) -> float:
        return float(self.problem._values(state[None])[0])

    def offer(self, state: NDArray[Any]) -> None:
        if self.sign * (value := self.value_of(state)) < self.sign * self.best:
            history = () if self._best is None else self._best[1]
            self._best, self.watch.has_answer = (state.copy(), (*history, (self.watch.seconds, value))), True

    def seeds_of(self, number: int) -> list[int]:
        """A round's seeds: for its starts and anneal, its recombination, and combining it with earlier rounds."""
        return list(streams.seeds(self.seed, streams.ROUND, self.number, number, 3).tolist())

    def anneal(self, model: Model, setup: Setup) -> NDArray[Any]:
        """The best state of each row that started, the lowest first."""
        gatherer = Gatherer(_ANNEALING_SHARE * self.watch.seconds_left)
        driver = Driver(setup, self.backend, self.watch, gatherer)
        driver.shows_progress = False
        driver.run([(0, model)], self.backend.batch_rows(setup.step))
        self.evaluations += gatherer.evaluations
        return gatherer.states()

    def result(self, known: float | None) -> ProblemResult:
        problem, stopped, runs = self.problem, self.ending or "finished", np.array(self.runs)
        if (best := self._best) is None:
            return not_started([problem], 0, stopped)
        states, value = problem._external(best[0][None]), best[1][-1][1]
        return ProblemResult(
            name=problem.name,
            size=problem.size,
            objective=problem.objective,
            stopped=stopped,
            steps=0,
            betas=np.zeros(0),
            best_values=np.array([value]),
            best_states=states,
            final_values=np.array([value]),
            final_states=states.copy(),
            run_values=runs,
            hits=sum(not self.beats(value, other) for other in runs.tolist()),
            history=np.array(best[1]),
            gap=self.sign * (value - known) / abs(known) + 0.0 if known else None,
        )
