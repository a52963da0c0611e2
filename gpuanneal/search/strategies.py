"""The `Strategy` protocol, and the strategy for each kind of problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.models import SpinModel, model_type
from gpuanneal.problems import Ising
from gpuanneal.search.restarts import RestartStrategy
from gpuanneal.search.spins.one_hot import with_groups
from gpuanneal.search.spins.penalties import PenaltyStrategy
from gpuanneal.search.spins.regions import FEWEST_SPINS, RegionStrategy, is_local
from gpuanneal.search.spins.strategy import SpinStrategy
from gpuanneal.search.state import SearchState
from gpuanneal.search.tours.cells import CellStrategy, suits_cells
from gpuanneal.search.tours.strategy import TourStrategy


class Strategy(Protocol):
    """How one kind of problem is searched. States are the whole problem's, and each is offered to the search.

    Effort is in core-seconds of a nominal machine. It follows from the sizes alone, so it can be planned with no clock.
    """

    is_solved: bool  # There is nothing left to search, or no need to.
    is_sequential: bool  # Each round goes on from the best state, in place of being independent.
    least_effort: float  # That of the first rounds.
    most_effort: float
    trial_rounds: int  # How many have the least.

    def style(self, number: int) -> str:
        """How a round will be run. Rounds of one style take like times for their effort."""

    def run(self, number: int, effort: float) -> NDArray[Any]:
        """Run one round, and return its best state."""

    def combine(self, states: NDArray[Any], seed: int) -> None:
        """Recombine some states."""


def _for_spins(search: SearchState) -> Strategy:
    assert isinstance(search.problem, Ising)
    problem = search.problem
    search.offer(np.ones(problem.size, np.int8))
    if (grouped := with_groups(problem)) is not None:
        return PenaltyStrategy(search, grouped)
    if FEWEST_SPINS < problem.size < len(problem._rows):
        model = SpinModel(problem)
        assert search.found is not None
        search.offer(model.polished(search.found.state[None], search.control.abort)[0])
        if is_local(model):
            return RegionStrategy(search, model)
        del model
    return SpinStrategy(search)


def _for_tours(search: SearchState) -> Strategy:
    return CellStrategy(search) if suits_cells(search) else TourStrategy(search)


# By the name in `Model.search`.
STRATEGIES: dict[str, Callable[[SearchState], Strategy]] = {
    "renormalisation": _for_spins,
    "edge-assembly": _for_tours,
    "restarts": RestartStrategy,
}


def strategy_for(search: SearchState) -> Strategy:
    """A new strategy for a search's problem."""
    return STRATEGIES[model_type(search.problem).search](search)
