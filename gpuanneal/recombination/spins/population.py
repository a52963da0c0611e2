"""A population of spin states under genetic renormalisation."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, streams
from gpuanneal.native.routine import Routine
from gpuanneal.native.threads import Threads
from gpuanneal.recombination.crew import Crew
from gpuanneal.recombination.spins.state import LANES, NOISE, Graph, Recipe, Rows, Scratch

Spins = NDArray[np.int8]

_MERGED_SHARE = 0.4  # Of the spins. There are as many parents as leave a merged problem of about this size.
_PARENTS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 22, 30)
_HEAT = (0.6 * np.append(0, 0.5 + np.arange(LANES - 1) / (LANES - 2))).astype(np.float32)
_KEPT_LANES = 8
_PART_EDGES = 1 << 20  # A thread is given children of about so many edges in all at a time.

_breed, _settle = (Routine("gpuanneal.recombination.spins.breeding", name) for name in ("breed", "settle"))
_lay_out = Routine("gpuanneal.recombination.spins.quench", "lay_out")


@functools.cache
def _noise() -> NDArray[np.float32]:
    return (-portable.log(streams.uniform(0, streams.BREED, 0, NOISE + LANES))).astype(np.float32)


class Nursery:
    """What the populations of one graph share."""

    def __init__(self, graph: Graph, threads: Threads) -> None:
        sizes = len(graph.spins), len(graph.ends)
        self.graph, self._crew = graph, Crew(threads, lambda: Scratch.for_size(*sizes))
        self._rows, self._most = Rows.with_room(*sizes), max(1, _PART_EDGES // len(graph.ends))
        _lay_out(graph, self._rows)

    def settled(self, states: Spins) -> Spins:
        """The different local minima below some states, which are changed, the lowest first."""
        count, energies, cold = len(states), np.zeros(len(states)), Recipe(_noise(), 0 * _HEAT, 0, 0)
        groups = np.minimum(np.arange(count + -count % LANES, dtype=np.int32), count - 1).reshape(-1, LANES)

        def settle(first: int, last: int, scratch: Scratch) -> None:
            _settle(states, energies, groups[first:last], self.graph, self._rows, cold, scratch)

        self._crew.share(len(groups), settle)
        keys, order = np.packbits(states == states[:, :1], axis=1), np.argsort(energies, kind="stable").tolist()
        return states[list({keys[row].tobytes(): row for row in order}.values())]

    def children(
        self, states: Spins, parents: NDArray[np.int32], seeds: NDArray[np.uint64], sweeps: int
    ) -> tuple[Spins, float]:
        """One for each row of parents, and the mean size of the merged problems as a share of the one aimed at."""
        children, sizes = np.empty((len(parents), states.shape[1]), np.int8), np.zeros(len(parents), np.int64)
        recipe = Recipe(_noise(), _HEAT, sweeps, _KEPT_LANES if sweeps else 1)

        def breed(first: int, last: int, scratch: Scratch) -> None:
            own = (array[first:last] for array in (children, sizes, parents, seeds))
            _breed(*own, states, self.graph, recipe, scratch)

        self._crew.share(len(parents), breed, self._most)
        return children, int(sizes.sum()) / (len(sizes) * states.shape[1] * _MERGED_SHARE)


class Population:
    """`states` are all different, and the lowest is first."""

    def __init__(self, nursery: Nursery, states: Spins, seed: int) -> None:
        self._nursery, self._seed, self._generation = nursery, seed, 0
        self.states, self._parents = nursery.settled(states), 0

    def advance(self, count: int, sweeps: int) -> None:
        """Replace the population by so many children. Each member is a parent about equally often."""
        size = len(self.states)
        seeds = streams.seeds(self._seed, streams.BREED, 0, self._generation, 2 * size + count)
        shuffled, offsets = (np.argsort(seeds[start : start + size], kind="stable") for start in (0, size))
        self._parents = self._parents or self._first_parents(shuffled)
        places = np.arange(count)[:, None] * size // count + offsets[: self._parents]
        parents = np.sort(shuffled[places % size], axis=1).astype(np.int32)
        parents[0, 0] = 0  # So the best is never lost.
        children, share = self._nursery.children(self.states, parents, seeds[2 * size :], sweeps)
        self.states, self._generation = self._nursery.settled(children), self._generation + 1
        wanted = 1 + (self._parents - 1) / min(max(share, 0.6), 1.6)
        self._parents = min(max(round(wanted), _PARENTS[0]), _PARENTS[-1])

    def _first_parents(self, shuffled: NDArray[np.int64]) -> int:
        for count in _PARENTS:
            trial = shuffled[None, :count].astype(np.int32)
            if count >= len(shuffled) or self._nursery.children(self.states, trial, np.zeros(1, np.uint64), 0)[1] > 0.8:
                break
        return count
