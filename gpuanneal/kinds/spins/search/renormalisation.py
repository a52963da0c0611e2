"""Genetic renormalisation of spin states, after Houdayer and Martin (Phys. Rev. E 64, 056704, 2001).

Connected spins whose relative signs agree in all the parents become one. The smaller problem is annealed, and
its own best states are merged in their turn, until nothing is left to decide.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, stopwatch, streams
from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.search import Search
from gpuanneal.kinds.spins.search.quench import LANES, NOISE, QuenchSettings, Rows, lay_out, measure, quench
from gpuanneal.kinds.spins.search.shrinking import MutableGraph, eliminate, find_blocks, gather, merge, put_back
from gpuanneal.kinds.spins.search.weighted_graph import Graph
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import word
from gpuanneal.native.scratch import ScratchPool
from gpuanneal.native.simd import item, set_item
from gpuanneal.native.threads import Threads

_SURVIVING = 0.7  # The size of a generation, as a fraction of the one before.
_MERGED_SHARE = 0.25  # Of the spins. There are as many parents as leave a merged problem of about this size.
_PARENTS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 22, 30)
_HEAT = (0.6 * np.append(0, 0.5 + np.arange(LANES - 1) / (LANES - 2))).astype(np.float32)
_WHOLE_HEAT = (0.4 + np.arange(LANES) / 75).astype(np.float32)  # For a graph in which nothing is merged.
_KEPT_LANES = 8
_PART_EDGES = 1 << 20  # A thread takes children with about this many edges in all at a time.


class Scratch(NamedTuple):
    """One thread's work arrays for genetic renormalisation: the shrinking graph, and states with their energies."""

    rng: NDArray[np.uint64]
    cells: Ints
    energies: NDArray[np.float64]  # [lane]
    graph: Graph
    mutable: MutableGraph
    rows: Rows

    @classmethod
    def for_size(cls, spins: int, edges: int) -> Scratch:
        parts = (
            Graph.with_capacity(spins, edges),
            MutableGraph.with_capacity(spins, edges),
            Rows.with_capacity(spins, edges),
        )
        return cls(np.zeros(1, np.uint64), np.zeros(spins, np.int32), np.zeros(LANES), *parts)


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

    def local_minima(self, states: Spins, sweeps: int = 0, seed: int = 0) -> tuple[Spins, float]:
        """Quench `states` in place. Return the distinct local minima, lowest first, and the energy of the lowest.

        They are first annealed for `sweeps`. The energy is that of `quench.measure`. States that differ by a global
        flip count as the same.
        """
        count = len(states)
        energies = np.zeros(len(states))
        settings = QuenchSettings(_noise(), _WHOLE_HEAT, sweeps, 0)
        groups = np.minimum(np.arange(count + -count % LANES, dtype=np.int32), count - 1).reshape(-1, LANES)

        def quench_all(first: int, last: int, scratch: Scratch) -> None:
            _quench_groups(states, energies, groups[first:last], self.graph, self._rows, settings, seed >> 2, scratch)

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
            _breed_children(*part, states, self.graph, settings, scratch)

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


@routine
def _breed_children(
    children: Spins,
    sizes: NDArray[np.int64],
    parents: Ints,
    seeds: NDArray[np.uint64],
    states: Spins,
    graph: Graph,
    settings: QuenchSettings,
    scratch: Scratch,
) -> None:
    """Make one of the `children` by genetic renormalisation from each row of `parents`, which are indices of `states`.

    Spins whose relative signs agree in all the parents merge into blocks, and that smaller problem is annealed. A row
    lists its best parent first, and the child is no worse than that one. `sizes` receives the number of spins in each
    child's first merged problem.
    """
    for child in range(len(children)):
        scratch.rng[0] = seeds[child]
        _fill_lanes(scratch.cells, states, parents[child])
        lane, sizes[child] = _renormalise(graph, settings, scratch, parents.shape[1])
        for spin in range(len(scratch.cells)):
            set_item(children[child], spin, 1 - 2 * (item(scratch.cells, spin) >> lane & 1))


@inlined
def _fill_lanes(cells: Ints, states: Spins, chosen: Ints) -> None:
    """Pack the `chosen` `states` into `cells`, which has a word for each spin with a bit for each state, set if down.

    The states repeat if there are fewer than `LANES`.
    """
    for spin in range(len(cells)):
        set_item(cells, spin, 0)
    for lane in range(max(len(chosen), LANES)):
        state = states[chosen[lane % len(chosen)]]
        for spin in range(len(cells)):
            set_item(cells, spin, item(cells, spin) | (1 << lane if item(state, spin) < 0 else 0))


@inlined
def _renormalise(whole: Graph, settings: QuenchSettings, scratch: Scratch, parents: int) -> tuple[int, int]:
    """Make one child by merging the spins on which the `parents` agree, annealing the smaller problem, and repeating.

    The states are the bits of `scratch.cells`. Return the child's bit, and the size of the first merged problem.
    """
    graph = whole
    mutable = scratch.mutable
    cells = scratch.cells
    left = scratch.graph
    states = (1 << parents) - 1
    best = 0
    kept = settings.kept
    mutable.counts[2] = 0
    size = -1
    find_blocks(graph, mutable.roots, cells, states)
    while True:
        merge(graph, mutable, cells, states)
        eliminate(graph, mutable)
        gather(graph, mutable, left)
        graph = left
        size = graph.counts[0] if size < 0 else size
        if not graph.counts[1]:
            break
        for place in range(graph.counts[0]):  # Lane 0, which is never heated, carries the best so far.
            cell = item(cells, item(graph.spins, place))
            set_item(cells, item(graph.spins, place), (cell & 0xFE | word(scratch.rng) & 0xFF00) | cell >> best & 1)
        lay_out(graph, scratch.rows)
        quench(graph, scratch.rows, scratch.rows.values, settings, cells, scratch.rng)
        measure(graph, cells, scratch.energies)
        best, states = _lowest(scratch.energies, kept)
        while states & states - 1 and 4 * find_blocks(graph, mutable.roots, cells, states) > 3 * graph.counts[0]:
            kept -= 1
            best, states = _lowest(scratch.energies, kept)
        if not states & states - 1:
            break
    put_back(mutable.removed, mutable.counts[2], cells)
    return best, size


@inlined
def _lowest(energies: Floats, count: int) -> tuple[int, int]:
    """Return the index of the lowest of `energies`, and a bit mask with an index for each of the `count` lowest values.

    Of equal energies the last is taken, so that a tie changes the state.
    """
    best = 0
    states = 0
    floor = -1.0
    for rank in range(count):
        found = -1
        for lane in range(LANES):
            if energies[lane] > floor and (found < 0 or energies[lane] <= energies[found]):
                found = lane
        if found >= 0:
            best = best if rank else found
            states = states | 1 << found
            floor = energies[found]
    return best, states


@routine
def _quench_groups(
    states: Spins,
    energies: Floats,
    chosen: Ints,
    graph: Graph,
    rows: Rows,
    settings: QuenchSettings,
    seed: int,
    scratch: Scratch,
) -> None:
    """Quench in place, on the whole graph, the `states` that each row of `chosen` lists, and store their `energies`."""
    for group in chosen:
        scratch.rng[0] = seed + group[0]
        _fill_lanes(scratch.cells, states, group)
        quench(graph, rows, scratch.rows.values, settings, scratch.cells, scratch.rng)
        measure(graph, scratch.cells, scratch.energies)
        for lane in range(len(group)):
            energies[group[lane]] = scratch.energies[lane]
            state = states[group[lane]]
            for spin in range(len(state)):
                set_item(state, spin, 1 - 2 * (item(scratch.cells, spin) >> lane & 1))
