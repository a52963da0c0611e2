"""Exhaustive enumeration of a small graph, whose couplings are held as a dense matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.search.arrays import LANE_SPINS, ROW_SPINS, Graph
from gpuanneal.kinds.spins.search.dense_loops import enumerate_states, tabulate
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.threads import Threads

SECONDS_A_STATE = 1.3e-10
TABLED_SPINS = LANE_SPINS + ROW_SPINS

_OUTER_STATES_AT_ONCE = 1 << 12


def matrix_of(graph: Graph, size: int) -> NDArray[np.float64]:
    """Return the symmetric matrix of the weights of a `graph`, padded with zeros to `size` spins."""
    matrix = np.zeros((size, size))
    first, second = graph.ends.T
    matrix[first, second] = matrix[second, first] = graph.weights
    return matrix


def enumerated(graph: Graph, threads: Threads, abort: NDArray[np.int32]) -> Spins | None:
    """Find a ground state by trying every state in which the last spin is up. Return None if `abort` is set."""
    size = len(graph.spins)
    padded = max(size, TABLED_SPINS + 1)
    weights = matrix_of(graph, padded)
    tabulate(energies := np.empty(1 << TABLED_SPINS), weights)
    outer_states = 1 << padded - 1 - TABLED_SPINS

    def best_from(first: int) -> list[float]:
        last = min(first + _OUTER_STATES_AT_ONCE, outer_states)
        enumerate_states(best := np.zeros(2), first, last, weights, energies, np.empty((3, 1 << ROW_SPINS)), abort)
        return best.tolist()

    _, state = min(threads.map(best_from, range(0, outer_states, _OUTER_STATES_AT_ONCE)))
    return None if abort[0] else (1 - 2 * (int(state) >> np.arange(size) & 1)).astype(np.int8)
