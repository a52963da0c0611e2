"""The quick first answer of `solve` for spins, which it has before any round starts."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.kinds.spins.search.first_loops import cool_and_descend


def first_state(search: Search) -> NDArray[np.int8]:
    """Return the local minimum at the end of a very short anneal."""
    problem = search.problem
    assert isinstance(problem, Ising)
    spins = np.empty(problem.size)
    starts = np.searchsorted(problem.core.rows, np.arange(problem.size + 1, dtype=problem.core.rows.dtype))
    scratch, rng = np.empty((2, problem.size)), np.array([search.seeds_of(0).recombining], np.uint64)
    cool_and_descend(spins, starts, problem.core.columns, problem.core.couplings, problem.fields, scratch, rng)
    return spins.astype(np.int8)
