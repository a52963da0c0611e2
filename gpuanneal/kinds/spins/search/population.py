"""A population of spin states under genetic renormalisation."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, stopwatch, streams
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.search import breeding
from gpuanneal.kinds.spins.search.arrays import LANES, NOISE, Graph, QuenchSettings, Rows, Scratch
from gpuanneal.kinds.spins.search.quench import lay_out
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.scratch import ScratchPool
from gpuanneal.native.threads import Threads

_SURVIVING = 0.7  # The size of a generation, as a fraction of the one before.
_MERGED_SHARE = 0.25  # Of the spins. There are as many parents as leave a merged problem of about this size.
_PARENTS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 22, 30)
_HEAT = (0.6 * np.append(0, 0.5 + np.arange(LANES - 1) / (LANES - 2))).astype(np.float32)
_KEPT_LANES = 8
_PART_EDGES = 1 << 20  # A thread takes children with about this many edges in all at a time.


@functools.cache
def _noise() -> NDArray[np.float32]:
    return (-portable.log(streams.uniform(0, streams.BREED, 0, NOISE + LANES))).astype(np.float32)


class OffspringBuilder:
    """The threads and memory that quench spin states, and recombine them by genetic renormalisation, on one graph."""

    def __init__(self, graph: Graph, threads: Threads) -> None:
        sizes = len(graph.spins), len(graph.ends)
        self.graph = graph
        self._pool = ScratchPool(threads, lambda: Scratch.for_size(*sizes))
        self._rows = Rows.with_capacity(*sizes)
        self._most = max(1, _PART_EDGES // len(graph.ends))
        lay_out(graph, self._rows)

    def local_minima(self, states: Spins) -> tuple[Spins, float]:
        """Quench `states` in place. Return the distinct local minima, lowest first, and the energy of the lowest.

        The energy is that of `quench.measure`. States that differ by a global flip count as the same.
        """
        count = len(states)
        energies = np.zeros(len(states))
        cold = QuenchSettings(_noise(), 0 * _HEAT, 0, 0)
        groups = np.minimum(np.arange(count + -count % LANES, dtype=np.int32), count - 1).reshape(-1, LANES)

        def quench_all(first: int, last: int, scratch: Scratch) -> None:
            breeding.quench_all(states, energies, groups[first:last], self.graph, self._rows, cold, scratch)

        self._pool.run_parts(len(groups), quench_all)
        keys = np.packbits(states == states[:, :1], axis=1)
        order = np.argsort(energies, kind="stable").tolist()
        return states[list({keys[row].tobytes(): row for row in order}.values())], energies[order[0]]

    def children(
        self, states: Spins, parents: NDArray[np.int32], seeds: NDArray[np.uint64], sweeps: int
    ) -> tuple[Spins, float]:
        """Breed a child from each row of `parents`, by merging the spins on which they agree and annealing the rest.

        Return the children, and the mean size of those merged problems over the target size.
        """
        children = np.empty((len(parents), states.shape[1]), np.int8)
        sizes = np.zeros(len(parents), np.int64)
        settings = QuenchSettings(_noise(), _HEAT, sweeps, _KEPT_LANES if sweeps else 1)

        def breed(first: int, last: int, scratch: Scratch) -> None:
            part = (array[first:last] for array in (children, sizes, parents, seeds))
            breeding.breed(*part, states, self.graph, settings, scratch)

        self._pool.run_parts(len(parents), breed, self._most)
        return children, int(sizes.sum()) / (len(sizes) * states.shape[1] * _MERGED_SHARE)


class SpinPopulation:
    """A population of spin states that evolves by genetic renormalisation, and shrinks until one state is left.

    A child comes from merging the spins on which its parents agree, and annealing that problem for `sweeps` sweeps.
    `lift` converts a state of the graph to one of the caller's problem.
    """

    def __init__(
        self,
        builder: OffspringBuilder,
        states: Spins,
        seed: int,
        sweeps: int,
        search: Search,
        lift: Callable[[Spins], Spins] = np.asarray,
    ) -> None:
        self._builder = builder
        self._seed = seed
        self._sweeps = sweeps
        self._control = search.control
        self._lift = lift
        self._generation = 0
        self._parents = 0
        self._child_seconds = 0.0
        self.states, self.lowest = builder.local_minima(states)

    def leaders(self, count: int) -> Spins:
        return np.array([self._lift(state) for state in self.states[:count]])

    def advance(self) -> bool:
        """Breed the next generation, a smaller one if time is short. Return False if only one state was left."""
        count = int(_SURVIVING * len(self.states))
        if not count:
            return False
        allowed = (1 - _SURVIVING) * self._control.seconds_left
        if count * self._child_seconds > max(allowed, 0):
            count = max(1, int(allowed / self._child_seconds))
        began = stopwatch.now()
        self._breed(count)
        self._child_seconds = max(stopwatch.now() - began, 1e-9) / count
        return True

    def _breed(self, count: int) -> None:
        """Replace the population by `count` children. Each member is a parent about equally often."""
        size = len(self.states)
        seeds = streams.seeds(self._seed, streams.BREED, 0, self._generation, 2 * size + count)
        shuffled, offsets = (np.argsort(seeds[start : start + size], kind="stable") for start in (0, size))
        self._parents = self._parents or self._first_parents(shuffled)
        places = np.arange(count)[:, None] * size // count + offsets[: self._parents]
        parents = np.sort(shuffled[places % size], axis=1).astype(np.int32)
        parents[0, 0] = 0  # So the best is never lost.
        children, share = self._builder.children(self.states, parents, seeds[2 * size :], self._sweeps)
        self.states, self.lowest = self._builder.local_minima(children)
        self._generation = self._generation + 1
        wanted = 1 + (self._parents - 1) / min(max(share, 0.6), 1.6)
        self._parents = min(max(round(wanted), _PARENTS[0]), _PARENTS[-1])

    def _first_parents(self, shuffled: NDArray[np.int64]) -> int:
        """Find how many parents a child needs for its merged problem to have about the target size.

        Spins merge where their relative signs agree in all the parents, so more parents leave a larger problem.
        """
        for count in _PARENTS:
            trial = shuffled[None, :count].astype(np.int32)
            if count >= len(shuffled) or self._builder.children(self.states, trial, np.zeros(1, np.uint64), 0)[1] > 0.8:
                break
        return count
