"""Children by genetic renormalisation, after Houdayer and Martin (Phys. Rev. E 64, 056704, 2001).

Connected spins whose relative signs agree in all the parents become one. The smaller problem is annealed, and
its own best states are merged in their turn, until nothing is left to decide.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.search.arrays import LANES, Graph, QuenchSettings, Rows, Scratch
from gpuanneal.kinds.spins.search.quench import lay_out, measure, quench
from gpuanneal.kinds.spins.search.shrinking import eliminate, find_blocks, gather, merge, put_back
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import word
from gpuanneal.native.simd import item, set_item


@routine
def breed(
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
def quench_all(
    states: Spins, energies: Floats, chosen: Ints, graph: Graph, rows: Rows, settings: QuenchSettings, scratch: Scratch
) -> None:
    """Quench in place, on the whole graph, the `states` that each row of `chosen` lists, and store their `energies`."""
    for group in chosen:
        _fill_lanes(scratch.cells, states, group)
        quench(graph, rows, scratch.rows.values, settings, scratch.cells, scratch.rng)
        measure(graph, scratch.cells, scratch.energies)
        for lane in range(len(group)):
            energies[group[lane]] = scratch.energies[lane]
            state = states[group[lane]]
            for spin in range(len(state)):
                set_item(state, spin, 1 - 2 * (item(scratch.cells, spin) >> lane & 1))
