"""Other states of spins: all of them, and those that are one move away."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.search import FEW_STATES
from gpuanneal.kinds.spins.problem import Ising


def every_state(problem: Ising) -> NDArray[Any] | None:
    if problem.size >= FEW_STATES.bit_length():
        return None
    return (1 - 2 * (np.arange(1 << problem.size)[:, None] >> np.arange(problem.size) & 1)).astype(np.int8)


def neighbours(problem: Ising, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    bonds = problem.couplings * state[problem._rows] * state[problem._columns]
    costs = problem.fields * state + sum(
        np.bincount(end, bonds, len(state)) for end in (problem._rows, problem._columns)
    )
    sites = np.argsort(costs, kind="stable")[:fewest]
    states = np.tile(state, (len(sites), 1))
    states[np.arange(len(sites)), sites] *= -1
    return states
