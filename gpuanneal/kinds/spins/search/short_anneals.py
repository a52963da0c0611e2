"""A short search of a small, sparse graph: a few anneals on the host, and a quick genetic renormalisation.

It takes about as long as it would take to start anneals on a backend.
"""

from __future__ import annotations

import math

import numpy as np

from gpuanneal import streams
from gpuanneal.kinds.spins.search.quench import LANES
from gpuanneal.kinds.spins.search.renormalisation import OffspringBuilder
from gpuanneal.kinds.spins.search.weighted_graph import Graph
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.threads import Threads

_GROUPS = 12  # Of `LANES` anneals each, in a search of the least effort.
_SWEEPS = 40
_MERGED_SWEEPS = 48
_PARENTS = 30
_SURVIVING = 12  # A generation has a child for this many members.
_GOLDEN = 0x9E3779B9


class ShortAnneals:
    """The short search of one `graph`. Its `least_effort` is in estimated CPU seconds."""

    def __init__(self, graph: Graph) -> None:
        # A sweep waits for each flip that the next spin depends on. So neighbours are numbered far apart.
        self._places = np.argsort(np.arange(len(graph.spins)) * _GOLDEN % 2**32).astype(np.int32)
        self._builder = OffspringBuilder(graph._replace(ends=self._places[graph.ends]), Threads(1))
        self.least_effort = 5e-9 * _GROUPS * _SWEEPS * (2 * len(graph.spins) + len(graph.ends))

    def best_of(self, effort: float, seed: int) -> Spins:
        """Anneal random states for about `effort`, recombine them until one is left, and return that."""
        scale = math.sqrt(effort / self.least_effort)
        members = LANES * math.ceil(_GROUPS * scale)
        states = streams.signs(seed, streams.START, 0, range(members), len(self._places))
        states = self._builder.local_minima(states, math.ceil(_SWEEPS * scale), seed)[0]
        while (count := len(states)) > 1:
            children = 1 if count <= _PARENTS else count // _SURVIVING
            seeds = streams.seeds(seed, streams.BREED, 0, count, children * count).reshape(children, count)
            parents = np.sort(np.argsort(seeds, kind="stable")[:, :_PARENTS]).astype(np.int32)
            parents[0, 0] = 0  # So the best is never lost.
            states = self._builder.children(states, parents, seeds[:, 0].copy(), _MERGED_SWEEPS)[0]
            states = self._builder.local_minima(states)[0]
        return states[0].take(self._places)
