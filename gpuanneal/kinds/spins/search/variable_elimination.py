"""Ground states by variable elimination, for graphs that are small or have a low treewidth."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.kinds.spins.search.weighted_graph import Graph

MOST_ENUMERATED = 25  # Spins, counting the one that stands for the fields.
MOST_ENTRIES = 1 << 25  # Of all the tables together.
SECONDS_AN_ENTRY = 2e-8
SECONDS_A_SPIN = 2e-5  # The time to find an order of elimination, or to find that there is none.
_WIDEST = 23

Order = list[tuple[int, set[int]]]  # Each spin in its turn, with those on which its best sign then depends.


def ground_state(graph: Graph, most_entries: float) -> NDArray[np.int8] | None:
    """Find a ground state by variable elimination, or return None if that needs over `most_entries` table entries."""
    size = len(graph.spins)
    degrees = np.bincount(graph.ends.ravel(), minlength=size)
    if len(graph.ends) > (_WIDEST + 1) * size or degrees.min() > _WIDEST + 1:
        return None
    held = int(degrees.argmax())  # Flipping all spins changes nothing, so this one can stay up.
    links: list[dict[int, float]] = [{} for _ in range(size)]
    for (a, b), weight in zip(graph.ends.tolist(), graph.weights.tolist(), strict=True):
        links[a][b] = links[b][a] = weight
    for by_degree in (True, False):
        if (order := _order(links, held, by_degree, most_entries)) is not None:
            return _eliminated(order, links, held)
    return None


def _order(links: list[dict[int, float]], held: int, by_degree: bool, most_entries: float) -> Order | None:
    """Find an order of elimination for all spins but `held`, or return None if its tables would be too large.

    With `by_degree` it uses the minimum-degree heuristic, which suits trees of cliques. Otherwise it goes breadth
    first, which suits strips.
    """
    neighbours = [weights.keys() - {held} for weights in links]
    order: Order = []
    entries = 0
    for spin in _least_degrees(neighbours) if by_degree else _breadth_first(links, held):
        if spin == held:
            continue
        scope = neighbours[spin]
        entries += 1 << min(len(scope), 60)
        if len(scope) > _WIDEST or entries > most_entries:
            return None
        order.append((spin, scope))
        for other in scope:
            neighbours[other] |= scope
            neighbours[other] -= {spin, other}
    return order


def _least_degrees(neighbours: list[set[int]]) -> Iterator[int]:
    """Yield the spin of least degree, again and again.

    The caller joins each spin's neighbours before asking for the next.
    """
    waiting = sorted((len(adjacent), spin) for spin, adjacent in enumerate(neighbours))
    done = set[int]()
    while waiting:
        degree, spin = heapq.heappop(waiting)
        if spin not in done and degree == len(neighbours[spin]):
            done.add(spin)
            yield spin
            for other in neighbours[spin]:
                heapq.heappush(waiting, (len(neighbours[other]), other))


def _breadth_first(links: list[dict[int, float]], held: int) -> Iterator[int]:
    """Yield all spins but `held` in breadth-first order, starting each component from one of its far ends."""

    def reached(first: int) -> list[int]:
        spins, seen = [first], {first, held}
        for spin in spins:
            spins += (fresh := [other for other in links[spin] if other not in seen])
            seen.update(fresh)
        return spins

    done = {held}
    for spin in range(len(links)):
        if spin not in done:
            done.update(component := reached(reached(spin)[-1]))
            yield from component


def _eliminated(order: Order, links: list[dict[int, float]], held: int) -> NDArray[np.int8]:
    """Return a ground state, by eliminating the spins in `order` and then assigning them in reverse.

    A table of energies has an axis for each spin in its scope, on which index 1 means down.
    """
    turns = {spin: turn for turn, (spin, _) in enumerate(order)}
    scopes = [sorted(scope, key=turns.__getitem__) for _, scope in order]
    handed: list[list[tuple[set[int], Floats]]] = [[] for _ in order]
    choices = []
    for turn, ((spin, scope_set), scope) in enumerate(zip(order, scopes, strict=True)):
        down = np.empty(1 << len(scope))
        down[0] = links[spin].get(held, 0.0)
        for axis, other in enumerate(reversed(scope)):
            weight = links[spin].get(other, 0.0)
            np.subtract(down[: 1 << axis], weight, out=down[1 << axis : 2 << axis])
            down[: 1 << axis] += weight
        up = np.negative(down)
        while handed[turn]:
            theirs, table = handed[turn].pop()
            shape = [1 + (other in theirs) for other in scope]
            for total, half in zip((up, down), table.reshape(2, *shape), strict=True):
                total.reshape([2] * len(scope))[...] += half
        choices.append(down < up)
        if scope:
            handed[turns[scope[0]]].append((scope_set, np.minimum(up, down, out=up)))
    is_down = {held: 0}
    for (spin, _), scope, choice in reversed(list(zip(order, scopes, choices, strict=True))):
        is_down[spin] = int(choice[sum(is_down[other] << axis for axis, other in enumerate(reversed(scope)))])
    return np.array([1 - 2 * is_down[spin] for spin in range(len(links))], np.int8)
