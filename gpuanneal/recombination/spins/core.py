"""What is left of an Ising problem when spins have been taken out exactly."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.native.routine import Routine
from gpuanneal.problems import Ising
from gpuanneal.problems.terms import Terms
from gpuanneal.recombination.spins.state import Graph, Network

# Spins merge only along an edge that has this share of the heaviest at one of its ends. Else a weak
# long-range coupling would tie together regions that could flip apart.
STRONG = 0.2

_reduce = Routine("gpuanneal.recombination.spins.shrinking", "reduce")
_put_back = Routine("gpuanneal.recombination.spins.shrinking", "put_back")


def graph_of(problem: Ising) -> Graph:
    """The last spin stands for the fields."""
    fields = problem.fields
    sites = np.flatnonzero(fields).astype(np.int32)
    ends = np.concatenate([problem.edges, np.column_stack([sites, np.full_like(sites, problem.size)])])
    counts = np.array([problem.size + 1, len(ends), len(ends)])
    return Graph(counts, np.arange(problem.size + 1, dtype=np.int32), ends, np.append(problem.couplings, fields[sites]))


class Core:
    """A ground state of `graph` lifts to one of the whole problem. Its states have a column for each of its spins."""

    def __init__(self, problem: Ising) -> None:
        self.whole, whole = problem, graph_of(problem)
        count = problem.size + 1
        network, left = Network.with_room(count, len(whole.ends)), Graph.with_room(count, len(whole.ends))
        _reduce(whole, network, np.zeros(count, np.int32), left)
        self._trail, self._spins = network.trail[: network.counts[2]], left.spins[: left.counts[0]]
        self.size = len(self._spins)
        self.has_field = self.size > 0 and self._spins[-1] == problem.size
        places = np.zeros(count, np.int32)
        places[self._spins] = np.arange(self.size)
        self.graph = self._strong_first(places[left.ends[: left.counts[1]]], left.weights[: left.counts[1]])

    def _strong_first(self, ends: NDArray[np.int32], weights: NDArray[np.float64]) -> Graph:
        heaviest, sizes = np.zeros(self.size), np.abs(weights) * (ends[:, 1] != self.size - self.has_field)
        for side in ends.T:
            np.maximum.at(heaviest, side, sizes)
        strong = sizes > STRONG * np.minimum(heaviest[ends[:, 0]], heaviest[ends[:, 1]])
        order, counts = np.argsort(~strong, kind="stable"), np.array([self.size, len(ends), np.count_nonzero(strong)])
        return Graph(counts, np.arange(self.size, dtype=np.int32), ends[order], weights[order])

    def as_problem(self) -> Ising:
        """For a backend. The spin that stands for the fields, if it is left, becomes fields again."""
        size, (rows, columns), weights = self.size - self.has_field, self.graph.ends.T, self.graph.weights
        fields, is_field = np.zeros(size), columns == size
        fields[rows[is_field]] = weights[is_field]
        return Ising._of("ising", Terms(size, rows, columns, weights).where(~is_field).pairs(), fields, 0.0, "core")

    def from_backend(self, states: NDArray[np.int8]) -> NDArray[np.int8]:
        return np.hstack([states, np.ones((len(states), int(self.has_field)), np.int8)])

    def project(self, states: NDArray[Any]) -> NDArray[np.int8]:
        """From rows of the whole problem. Lifting one again gives a state that is no worse."""
        return self.from_backend(states.take(self._spins[: self.size - self.has_field], axis=1))

    def lift(self, state: NDArray[np.int8]) -> NDArray[np.int8]:
        cells = np.zeros(self.whole.size + 1, np.int32)
        cells[self._spins] = state < 0
        _put_back(self._trail, len(self._trail), cells)
        return (1 - 2 * ((cells[:-1] ^ cells[-1]) & 1)).astype(np.int8)
