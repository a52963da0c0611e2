"""Listing spin states: all those of a tiny problem, or the neighbours of one state."""

from __future__ import annotations

import numpy as np

from gpuanneal.kinds.search import FEW_STATES
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.kinds.spins.states import SpinProblem, Spins


def every_state(problem: SpinProblem) -> Spins | None:
    """Return all the states of `problem`, or None if there are more than `FEW_STATES`."""
    if problem.size >= FEW_STATES.bit_length():
        return None
    return (1 - 2 * (np.arange(1 << problem.size)[:, None] >> np.arange(problem.size) & 1)).astype(np.int8)


def neighbours(problem: Ising, state: Spins, fewest: int, most: int) -> Spins:
    """Return the `fewest` states of lowest energy that are one flip away from `state`."""
    bonds = problem.couplings * state[problem.core.rows] * state[problem.core.columns]
    costs = problem.fields * state + sum(
        np.bincount(end, bonds, len(state)) for end in (problem.core.rows, problem.core.columns)
    )
    sites = np.argsort(costs, kind="stable")[:fewest]
    states = np.tile(state, (len(sites), 1))
    states[np.arange(len(sites)), sites] *= -1
    return states
