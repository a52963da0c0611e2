"""The graph on which the searches for ground states work.

Here E = -Σ w s_a s_b over edges, and fields are edges to one more spin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.spins.ising import Ising

# Spins merge only along an edge that has this share of the heaviest at one of its ends. Else a weak
# long-range coupling would tie together regions that could flip apart.
STRONG = 0.2


class Graph(NamedTuple):
    """A list of spins and of weighted edges. The arrays may be longer than `counts` says."""

    counts: NDArray[np.int64]  # Spins, edges, and the leading edges along which spins may merge.
    spins: Ints  # Ascending.
    ends: Ints  # [edge, 2]
    weights: NDArray[np.float64]

    @classmethod
    def with_capacity(cls, spins: int, edges: int) -> Graph:
        return cls(np.zeros(3, np.int64), np.zeros(spins, np.int32), np.zeros((edges, 2), np.int32), np.zeros(edges))


def graph_of(problem: Ising) -> Graph:
    """Return the graph of `problem`, in which the fields are couplings to an extra, last spin."""
    fields = problem.fields
    sites = np.flatnonzero(fields).astype(np.int32)
    ends = np.concatenate([problem.edges, np.column_stack([sites, np.full_like(sites, problem.size)])])
    counts = np.array([problem.size + 1, len(ends), len(ends)])
    return Graph(counts, np.arange(problem.size + 1, dtype=np.int32), ends, np.append(problem.couplings, fields[sites]))


def strong_first(size: int, ends: NDArray[np.int32], weights: NDArray[np.float64], has_field: bool) -> Graph:
    """Build a `Graph` that lists its strong edges first. Only those may merge spins. Field edges are never strong."""
    heaviest = np.zeros(size)
    sizes = np.abs(weights) * (ends[:, 1] != size - has_field)
    for side in ends.T:
        np.maximum.at(heaviest, side, sizes)
    strong = sizes > STRONG * np.minimum(heaviest[ends[:, 0]], heaviest[ends[:, 1]])
    order = np.argsort(~strong, kind="stable")
    counts = np.array([size, len(ends), np.count_nonzero(strong)])
    return Graph(counts, np.arange(size, dtype=np.int32), ends[order], weights[order])


def matrix_of(graph: Graph, size: int) -> NDArray[np.float64]:
    """Return the symmetric matrix of the weights of a `graph`, padded with zeros to `size` spins."""
    matrix = np.zeros((size, size))
    first, second = graph.ends.T
    matrix[first, second] = matrix[second, first] = graph.weights
    return matrix
