"""Exhaustive enumeration and tabu search of a small graph, whose couplings are held as a dense matrix."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.search.arrays import LANE_SPINS, ROW_SPINS, TABU_LANES, Graph
from gpuanneal.kinds.spins.search.dense_loops import enumerate_states, tabu_search, tabulate
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.threads import Threads
from gpuanneal.problems.model_protocol import shift_for

SECONDS_A_STATE = 1.3e-10
TABLED_SPINS = LANE_SPINS + ROW_SPINS

_OUTER_STATES_AT_ONCE = 1 << 12
_FIELD_BITS = 21  # A move's key is its cost above a byte for its spin, and must fit 31 bits.


def _matrix_of(graph: Graph, rows: int, columns: int) -> NDArray[np.float64]:
    matrix = np.zeros((rows, columns))
    first, second = graph.ends.T
    matrix[first, second] = matrix[second, first] = graph.weights
    return matrix


def enumerated(graph: Graph, threads: Threads, abort: NDArray[np.int32]) -> Spins | None:
    """Find a ground state by trying every state in which the last spin is up. Return None if `abort` is set."""
    size = len(graph.spins)
    padded = max(size, TABLED_SPINS + 1)
    weights = _matrix_of(graph, padded, padded)
    tabulate(energies := np.empty(1 << TABLED_SPINS), weights)
    outer_states = 1 << padded - 1 - TABLED_SPINS

    def best_from(first: int) -> list[float]:
        last = min(first + _OUTER_STATES_AT_ONCE, outer_states)
        enumerate_states(best := np.zeros(2), first, last, weights, energies, np.empty((3, 1 << ROW_SPINS)), abort)
        return best.tolist()

    _, state = min(threads.map(best_from, range(0, outer_states, _OUTER_STATES_AT_ONCE)))
    return None if abort[0] else (1 - 2 * (int(state) >> np.arange(size) & 1)).astype(np.int8)


class TabuSearch:
    """Tabu search on a graph of up to 256 spins."""

    def __init__(self, graph: Graph) -> None:
        self._size = size = len(graph.spins)
        matrix = _matrix_of(graph, size, size + -size % TABU_LANES)
        reach = np.bincount(graph.ends.ravel(), np.abs(graph.weights).repeat(2)).max()
        self._weights = np.rint(matrix * math.ldexp(1, shift_for(reach, _FIELD_BITS))).astype(np.int32) << 8
        self.step_effort = 1e-9 * (22 + 0.12 * size)

    def best_of(self, effort: float, walk_length: int, seed: int) -> Spins:
        """Run walks of `walk_length` steps from random states until `effort` is spent, and return the best state."""
        best = np.empty(self._size, np.int8)
        scratch = np.empty((3, self._weights.shape[1]), np.int32)
        steps = int(effort / self.step_effort)
        tabu_search(best, self._weights, steps, walk_length, seed >> 1, scratch, np.empty(1, np.uint64))
        return best
