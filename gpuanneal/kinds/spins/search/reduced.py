"""Exact reduction of an Ising problem, by eliminating spins whose best sign follows from a few neighbours."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.ising import Ising, ising_of
from gpuanneal.kinds.spins.search import shrinking
from gpuanneal.kinds.spins.search.shrinking import MutableGraph, put_back
from gpuanneal.kinds.spins.search.weighted_graph import Graph, graph_of, strong_first
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.entries import CooMatrix


class ReducedProblem:
    """A problem without the spins that can be taken out exactly.

    A ground state of `graph` lifts to one of the whole problem. Its states have a column for each of its spins.
    """

    def __init__(self, problem: Ising) -> None:
        self.whole = problem
        whole = graph_of(problem)
        count = problem.size + 1
        mutable = MutableGraph.with_capacity(count, len(whole.ends))
        left = Graph.with_capacity(count, len(whole.ends))
        shrinking.reduce(whole, mutable, np.zeros(count, np.int32), left)
        self._removed = mutable.removed[: mutable.counts[2]]
        self._spins = left.spins[: left.counts[0]]
        self.size = len(self._spins)
        self.has_field = self.size > 0 and self._spins[-1] == problem.size
        places = np.zeros(count, np.int32)
        places[self._spins] = np.arange(self.size)
        self.graph = strong_first(
            self.size, places[left.ends[: left.counts[1]]], left.weights[: left.counts[1]], self.has_field
        )

    def as_problem(self) -> Ising:
        """Return the reduced graph as an `Ising`, with the couplings to the extra spin turned back into fields."""
        size = self.size - self.has_field
        (rows, columns) = self.graph.ends.T
        weights = self.graph.weights
        fields = np.zeros(size)
        is_field = columns == size
        fields[rows[is_field]] = weights[is_field]
        return ising_of("ising", CooMatrix(size, rows, columns, weights).where(~is_field).pairs(), fields, 0.0, "core")

    def from_backend(self, states: NDArray[np.int8]) -> NDArray[np.int8]:
        """Convert `states` of the reduced Ising problem to states of `graph`.

        Any fields of `graph` are couplings to an extra spin, which is appended.
        """
        return np.hstack([states, np.ones((len(states), int(self.has_field)), np.int8)])

    def project(self, states: Spins) -> NDArray[np.int8]:
        """Convert `states` of the whole problem to states of `graph`.

        Lifting one again gives a state that is no worse.
        """
        return self.from_backend(states.take(self._spins[: self.size - self.has_field], axis=1))

    def lift(self, state: NDArray[np.int8]) -> NDArray[np.int8]:
        """Convert a `state` of `graph` to one of the whole problem, giving each eliminated spin its best sign."""
        cells = np.zeros(self.whole.size + 1, np.int32)
        cells[self._spins] = state < 0
        put_back(self._removed, len(self._removed), cells)
        return (1 - 2 * ((cells[:-1] ^ cells[-1]) & 1)).astype(np.int8)
