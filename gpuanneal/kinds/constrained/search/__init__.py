"""`solve` for models with constraints. `kinds.search` says what each function is for."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.problem import Constrained, with_tight_bounds
from gpuanneal.kinds.constrained.search.contest import ContestStrategy, avoidable_effort, bit_model, stride_model
from gpuanneal.kinds.constrained.search.enumeration import every_state, neighbours
from gpuanneal.kinds.search import NEVER, Search, Strategy, Workload

__all__ = ["every_state", "first_state", "neighbours", "strategy_for", "why_not_a_gpu"]


def strategy_for(search: Search) -> Strategy:
    return ContestStrategy(search)


def why_not_a_gpu(problem: Constrained, workload: Workload) -> str | None:
    return "solve anneals too few replicas of a model at once to fill a GPU"


def first_state(search: Search) -> Ints:
    """Return the best of descents from a random state and from the lowest and zero states, which are often feasible."""
    model = (
        stride_model(search) if avoidable_effort(search.shared_by_replicas(with_tight_bounds)) else bit_model(search)
    )
    core = model.problem.core
    least, most = core.encoding.least, core.encoding.most
    plain = np.unique([least, np.where(core.encoding.are_spins, most, np.clip(0, least, most))], axis=0)
    starts = np.vstack([core.from_external(plain), model.random_states(search.seeds_of(0).recombining, 0, range(1))])
    # The descent goes by rounded rows, so a start can be better than its end.
    states = search.problem.core.from_external(core.external(np.vstack([model.polished(starts, NEVER), starts])))
    return np.array(states[(search.sign * search.problem.core.values(states)).argmin()])
