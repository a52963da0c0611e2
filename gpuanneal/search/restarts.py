"""The rounds of `solve` for models with constraints: anneals from random states, which grow longer."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.setup import Setup
from gpuanneal.methods import KMC
from gpuanneal.models import ConstrainedModel
from gpuanneal.problems import Constrained
from gpuanneal.schedule import Schedule
from gpuanneal.search.annealing import annealed_states
from gpuanneal.search.state import SearchState

_STEPS_A_MOVE = 10  # At the least effort.
_REPLICAS = 4
_CANDIDATES = 32


class RestartStrategy:
    """The `Strategy` for a `Constrained`. That can stand for another problem, to whose states `lifted` leads."""

    trial_rounds = 1
    method = KMC(candidates=_CANDIDATES)

    def __init__(
        self,
        search: SearchState,
        problem: Constrained | None = None,
        lifted: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray,
    ) -> None:
        own = problem or search.problem
        assert isinstance(own, Constrained)
        self._search = search
        self._lifted = lifted
        self._model = model = ConstrainedModel(own)
        self._offer(model.random_states(0, 0, range(1)))
        self.is_solved = not model.moves_exist
        bits = max(model.choices.bits, 1)
        of_candidates = _CANDIDATES * (8 + 3 * len(model.rows.entries) / bits)
        self._step = 1e-9 * (
            100 + of_candidates + 0.4 * (len(model.objective.values) + len(model.conflicts.values)) / bits
        )
        self.least_effort = _REPLICAS * self._step * max(200, _STEPS_A_MOVE * model.neighbourhood_size())
        self.most_effort = 1e5 * self.least_effort

    def _offer(self, states: NDArray[Any]) -> NDArray[Any]:
        """Offer the best of some states, and return it as it would come back from a run file."""
        problem = self._model.problem
        best = states[(problem._sign * problem._values(states)).argmin()]
        self._search.offer(lifted := self._lifted(problem._from_external(problem._external(best[None]))[0]))
        return lifted

    def style(self, number: int) -> str:
        return "restarts"

    def run(self, number: int, effort: float) -> NDArray[Any]:
        search = self._search
        model = self._model
        replicas = _REPLICAS * max(1, int(math.sqrt(math.sqrt(effort / self.least_effort)) / 2))
        if search.control.time_limit is not None:
            replicas += -replicas % search.threads.count
        steps = max(1, int(effort / (replicas * self._step)))
        setup = Setup([model.problem], self.method, Schedule(), steps, replicas, search.seeds_of(number).annealing)
        states = annealed_states(search, model, setup)
        return self._offer(np.vstack([states, model.polished(states, search.control.abort)]))

    def combine(self, states: NDArray[Any], seed: int) -> None:
        """States are not recombined."""
