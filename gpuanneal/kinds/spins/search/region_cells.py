"""Compiled loops behind `RegionStrategy`. Rows are those of a `SpinModel`, in which a coupling of 0 is none."""

from __future__ import annotations

from typing import Any

from gpuanneal.kinds.spins.search.arrays import Graph
from gpuanneal.native.compiler import compiled
from gpuanneal.native.simd import item, set_item


@compiled
def spread(labels: Any, queue: Any, count: int, most: int, rows: Any) -> None:
    """Grow regions breadth first from the first `count` sites in the `queue`, until `most` sites have a label other
    than -1.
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


@compiled
def extract(graph: Graph, order: Any, places: Any, first: int, spins: Any, rows: Any) -> None:
    """The graph of the sites order[first:], of which the last spin stands for the fields and for all other sites."""
    starts, sites, couplings, fields = rows
    size = len(graph.spins) - 1
    edges = 0
    for own in range(size):
        site = item(order, first + own)
        field = item(fields, site)
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(places, item(sites, entry)) - first
            if not 0 <= other < size:
                field += item(couplings, entry) * item(spins, item(sites, entry))
            elif other > own and item(couplings, entry) != 0:
                edges = _append(graph, edges, own, other, item(couplings, entry))
        if field != 0:
            edges = _append(graph, edges, own, size, field)
    graph.counts[1] = edges


@compiled
def _append(graph: Graph, edge: int, a: int, b: int, weight: float) -> int:
    set_item(graph.ends, 2 * edge, a)
    set_item(graph.ends, 2 * edge + 1, b)
    set_item(graph.weights, edge, weight)
    return edge + 1


@compiled
def flip_gaining(spins: Any, changed: Any, marks: Any, queue: Any, rows: Any) -> None:
    """Flip each connected cluster of some sites, unless that raises the energy. `marks` is 0 before and after."""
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
