"""The compiled loops of `RegionStrategy`. They read a `SpinModel`'s CSR rows, where a coupling of 0 is no link."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.search.arrays import Graph
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import compiled, routine
from gpuanneal.native.simd import item, set_item

ExactRows = tuple[Ints, Ints, Floats, Floats]  # A model's row starts, sites, exact couplings and exact fields.


@routine
def spread(labels: NDArray[np.int16], queue: Ints, count: int, most: int, rows: ExactRows) -> None:
    """Grow regions breadth first from the first `count` sites of `queue`, until `most` sites have `labels`.

    A site with no region has the label -1. It takes the label of the site from which it is reached.
    """
    starts, sites, couplings, _ = rows
    head = 0
    while head < count:
        site = item(queue, head)
        head += 1
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(sites, entry)
            if item(labels, other) < 0 and item(couplings, entry) != 0 and count < most:
                set_item(labels, other, item(labels, site))
                set_item(queue, count, other)
                count += 1


@routine
def extract(graph: Graph, order: Ints, places: Ints, first: int, spins: Spins, rows: ExactRows) -> None:
    """Fill `graph` with the subproblem of the sites from order[first] on, while all other `spins` are held fixed.

    The last spin of the graph stands for the fields and the fixed spins. `places` is the inverse of `order`.
    """
    starts, sites, couplings, fields = rows
    size = len(graph.spins) - 1
    edges = 0
    for member in range(size):
        site = item(order, first + member)
        field = item(fields, site)
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(places, item(sites, entry)) - first
            if not 0 <= other < size:
                field += item(couplings, entry) * item(spins, item(sites, entry))
            elif other > member and item(couplings, entry) != 0:
                edges = _append(graph, edges, member, other, item(couplings, entry))
        if field != 0:
            edges = _append(graph, edges, member, size, field)
    graph.counts[1] = edges


@compiled
def _append(graph: Graph, edge: int, a: int, b: int, weight: float) -> int:
    set_item(graph.ends, 2 * edge, a)
    set_item(graph.ends, 2 * edge + 1, b)
    set_item(graph.weights, edge, weight)
    return edge + 1


@routine
def flip_gaining(spins: Spins, changed: Ints, marks: NDArray[np.int8], queue: Ints, rows: ExactRows) -> None:
    """Flip each connected cluster of the `changed` sites in `spins`, unless that raises the energy.

    `marks` must be all zero, and is left so.
    """
    starts, sites, couplings, fields = rows
    for site in changed:
        marks[site] = 1
    for seed in changed:
        if marks[seed] != 1:
            continue
        queue[0], marks[seed] = seed, 2
        head, count = 0, 1
        cost = 0.0
        while head < count:
            site = item(queue, head)
            head += 1
            field = item(fields, site)
            for entry in range(item(starts, site), item(starts, site + 1)):
                other = item(sites, entry)
                if not item(marks, other):
                    field += item(couplings, entry) * item(spins, other)
                elif item(marks, other) == 1 and item(couplings, entry) != 0:
                    queue[count], marks[other] = other, 2
                    count += 1
            cost += field * item(spins, site)
        for site in queue[:count]:
            marks[site] = 0
            spins[site] = spins[site] if cost > 0 else -spins[site]
