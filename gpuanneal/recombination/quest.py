"""One problem's search: where it runs, when it must stop, and the best that it has found."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, stopwatch, streams
from gpuanneal.backends import Machine
from gpuanneal.driver.book import Book, Pile
from gpuanneal.driver.gathering import Gatherer, lowest_first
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


class Terms(NamedTuple):
    seed: int
    time_limit: float | None
    rounds: int | None
    target: float | None


class Best(NamedTuple):
    """A state, and the seconds and value of each improvement up to it."""

    state: NDArray[Any]
    history: tuple[tuple[float, float], ...]

    @property
    def value(self) -> float:
        return self.history[-1][1]


class Milestone(NamedTuple):
    """The search as it stood after some whole rounds. The next round repeats exactly from there."""

    rounds: int = 0
    runs: tuple[float, ...] = ()
    winners: tuple[NDArray[Any], ...] = ()  # One for each of the best values.
    best: Best | None = None
    failures: int = 0
    evaluations: int = 0
    rates: tuple[tuple[str, float], ...] = ()  # The seconds that each style last took for a unit of effort.


class Quest:
    """It can be read at any moment. `runs` has the value that each finished run reached.

    With no machine it can only be read. It goes on from a `state` that an earlier one gave.
    """

    def __init__(
        self, problem: Problem, number: int, terms: Terms, machine: Machine | None, state: dict[str, Any] | None = None
    ) -> None:
        self.problem, self.number, self.terms, self._machine = problem, number, terms, machine
        self.watch = PunctualWatch(terms.time_limit, checks.real("seconds", state["seconds"]) if state else 0.0)
        self.sign, self.evaluations, self.runs = -1 if problem.objective == "cut" else 1, 0, list[float]()
        self.milestone = Milestone()
        self.first_annealed: float | None = None  # The first round's best value, before it was recombined.
        self.found: Best | None = None
        self._reserve: Best | None = None  # From a round that was cut short. It stands in until the search ends.
        if state:
            self._restore(state)

    @property
    def threads(self) -> Threads:
        assert self._machine is not None
        return self._machine.threads

    def _at_hand(self) -> Best | None:
        known = [best for best in (self.found, self._reserve) if best]
        return min(known, key=lambda best: self.sign * best.value, default=None)

    def go_back(self) -> None:
        """To the milestone. What was found since then counts only if a clock rules the search anyway."""
        self.runs, self.evaluations = list(self.milestone.runs), self.milestone.evaluations
        if self.terms.time_limit is None:
            self._reserve, self.found = self._at_hand(), self.milestone.best

    def state(self, with_reserve: bool = True) -> dict[str, Any]:
        """Plain values and arrays."""
        milestone, external = self.milestone, self.problem._external

        def plain(best: Best | None) -> dict[str, Any] | None:
            return None if best is None else {"state": external(best.state), "history": np.array(best.history)}

        return {
            "seconds": self.watch.seconds,
            "evaluations": self.evaluations,
            "runs": list(self.runs),
            "first_annealed": self.first_annealed,
            "best": plain(self._at_hand() if with_reserve else self.found),
            "milestone": {
                **milestone._asdict(),
                "winners": [external(winner) for winner in milestone.winners],
                "best": plain(milestone.best),
                "rates": dict(milestone.rates),
            },
        }

    def _internal(self, given: Any) -> NDArray[Any]:
        return self.problem._internal("a saved state", given)[0]

    def _best_from(self, plain: dict[str, Any] | None) -> Best | None:
        if plain is None:
            return None
        if not len(plain["history"]) or not np.isfinite(plain["history"]).all():
            raise ValueError("a saved state has no history")
        return Best(self._internal(plain["state"]), tuple((time, value) for time, value in plain["history"].tolist()))

    def _restore(self, state: dict[str, Any]) -> None:
        self.evaluations, self.runs, saved = state["evaluations"], list(state["runs"]), state["milestone"]
        self.first_annealed, self.found = state["first_annealed"], self._best_from(state["best"])
        self.watch.has_answer = self.found is not None
        self.milestone = Milestone(**saved)._replace(
            runs=tuple(saved["runs"]),
            winners=tuple(map(self._internal, saved["winners"])),
            best=self._best_from(saved["best"]),
            rates=tuple(saved["rates"].items()),
        )

    def learn_best(self, state: dict[str, Any]) -> None:
        """Take the improvements that another quest has found for this problem."""
        if (best := self._best_from(state["best"])) and self.sign * best.value < self.sign * self.best:
            self._improve(best.state, [value for _, value in best.history if self.sign * value < self.sign * self.best])

    def learn(self, state: dict[str, Any]) -> None:
        """Take all that one round has added elsewhere."""
        self.learn_best(state)
        self.evaluations += state["evaluations"]
        if self.milestone.rounds == 0:
            self.first_annealed = state["first_annealed"]

    @property
    def best(self) -> float:
        return self.sign * np.inf if self.found is None else self.found.value

    def beats(self, value: float, other: float) -> bool:
        return self.sign * (other - value) > _SAME * abs(value)

    @property
    def ending(self) -> str | None:
        """Why the search must stop now, if it must."""
        reached = (target := self.terms.target) is not None and self.sign * (self.best - target) <= 1e-15 * abs(target)
        return "target" if reached and not self.watch.interrupted else self.watch.reason_to_stop()

    def value_of(self, state: NDArray[Any]) -> float:
        return float(self.problem._values(state[None])[0])

    def offer(self, state: NDArray[Any]) -> None:
        if self.sign * (value := self.value_of(state)) < self.sign * self.best:
            self._improve(state.copy(), [value])

    def _improve(self, state: NDArray[Any], values: list[float]) -> None:
        history = (*(self.found.history if self.found else ()), *((self.watch.seconds, value) for value in values))
        self.found, self.watch.has_answer = Best(state, history), True

    def seeds_of(self, number: int) -> list[int]:
        """A round's seeds: for its starts and anneal, its recombination, and combining it with earlier rounds."""
        return list(streams.seeds(self.terms.seed, streams.ROUND, self.number, number, 3).tolist())

    def anneal(self, model: Model, setup: Setup) -> NDArray[Any]:
        """The best state of each row that started, the lowest first."""
        assert self._machine is not None
        book = Book(1, setup.replicas, pile := Pile())
        gatherer = Gatherer(stopwatch.now() + _ANNEALING_SHARE * self.watch.seconds_left)
        Driver(setup, gatherer, book, self._machine, self.watch).run({0: model})
        records = [*pile, *book.drafts()]
        self.evaluations += sum(record["evaluations"] for record in records)
        return lowest_first(records)

    def result(self, known: float | None) -> ProblemResult:
        problem, stopped, runs = self.problem, self.ending or "finished", np.array(self.runs)
        if (best := self._at_hand() if self.watch.interrupted else self.found) is None:
            return not_started([problem], 0, stopped)
        states, value = problem._external(best.state[None]), best.value
        return ProblemResult(
            name=problem.name,
            size=problem.size,
            objective=problem.objective,
            stopped=stopped,
            steps=0,
            labels=problem.labels,
            betas=np.zeros(0),
            best_values=np.array([value]),
            best_states=states,
            final_values=np.array([value]),
            final_states=states.copy(),
            run_values=runs,
            hits=sum(not self.beats(value, other) for other in runs.tolist()),
            history=np.array(best.history),
            gap=self.sign * (value - known) / abs(known) + 0.0 if known else None,
        )
