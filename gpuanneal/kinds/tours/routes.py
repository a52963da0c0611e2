"""Reducing a route with one-way distances, missing roads, open ends or fixed edges to a closed, symmetric tour.

- An open path gets one more stop, which is equally far from all. A fixed end is a fixed edge to that stop.
- Under one-way distances each stop becomes two cities, one to arrive at and one to leave from (Jonker and Volgenant).
  The edge between those is fixed.
- A fixed edge costs nothing, and every other edge at its ends has a surcharge. So has a missing road.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.kinds.tours.assignment import assign

Tours = NDArray[np.int32]  # The cities in order of visit: one tour, or a row for each of several.

_MOST_DETOUR = 64  # In longest roads: what avoiding a missing one may cost. More would take the steps' precision.
_MOST_ASSIGNED = 3000  # Stops. The time grows faster than their square.
_MOST_PATCHED = 1000


class Route(NamedTuple):
    """What is asked of a route beyond visiting each stop. Stops are row numbers."""

    is_open: bool = False
    first: int | None = None
    last: int | None = None
    fixed: tuple[tuple[int, int], ...] = ()

    def links(self, size: int) -> list[tuple[int, int]]:
        """List the fixed edges, including those from an open path's fixed ends to the dummy stop number `size`."""
        ends = [(size, self.first), (self.last, size)] if self.is_open else []
        return [*self.fixed, *((a, b) for a, b in ends if a is not None and b is not None)]


def chains_of(links: list[tuple[int, int]], size: int, is_directed: bool) -> list[list[int]]:
    """Return the paths that the fixed edges `links` form among `size` stops.

    If they branch or close a subtour, raise a `ValueError` whose argument is the stop at fault.
    """
    distinct = sorted({link if is_directed else (min(link), max(link)) for link in links})
    beside: dict[int, list[int]] = {}
    for a, b in distinct:
        beside.setdefault(a, []).append(b)
        beside.setdefault(b, []).append(a)
    for ends in zip(*distinct, strict=True) if is_directed else ():
        for stop in np.flatnonzero(np.bincount(ends) > 1)[:1]:
            raise ValueError(int(stop))
    for stop in (stop for stop, others in beside.items() if len(others) > 2 or stop in others):
        raise ValueError(stop)
    following = dict(distinct)
    heads = [stop for stop, others in beside.items() if len(others) == 1 and (stop in following or not is_directed)]
    chains = []
    for head in heads or list(beside)[: len(beside) == size]:  # With no ends, the links may be a whole tour.
        chain: list[int] = []
        stop = head
        while stop in beside:
            chain.append(stop)
            others = [other for other in beside.pop(stop) if other in beside]
            stop = following.get(stop, -1) if is_directed else (others or [-1])[0]
        chains += [chain] * bool(chain)
    for stop in beside:
        raise ValueError(stop)
    return chains


class Reduction:
    """The closed, symmetric tour problem that is equivalent to a route. A missing road's distance is `inf`."""

    def __init__(self, distances: NDArray[np.float64], route: Route, is_directed: bool) -> None:
        self._distances = distances
        self._route = route
        self._is_directed = is_directed
        self._size = len(distances)
        self._stops = self._size + route.is_open
        self._links = np.array(route.links(self._size), np.int64).reshape(-1, 2)
        self._chains = chains_of(route.links(self._size), self._stops, is_directed)
        farthest = distances.max(axis=1, where=np.isfinite(distances), initial=0)
        self._longest = float(farthest.max()) or 1.0
        # The search counts each missing road as this length, which is more than that of any route.
        self.barred_length = 2 * self._size * self._longest
        self._surcharge = self._longest * min(self._stops, _MOST_DETOUR)
        self.predecessors: NDArray[np.int32] | None = None  # In the cheapest assignment, once there is a `matrix`.
        self.cities = self._stops * (1 + is_directed)

    @functools.cached_property
    def fixed_edges(self) -> NDArray[np.int64]:
        """The pairs of cities that every tour of the equivalent symmetric problem must join.

        With one-way distances, stop i is split into an arrival city i and a departure city `stops + i`, which are a
        pair.
        """
        if not self._is_directed:
            return np.unique(np.sort(self._links, axis=1), axis=0)
        within = np.arange(self._stops)[:, None] + [0, self._stops]
        return np.vstack([within, np.unique(self._links, axis=0) + np.array([self._stops, 0])])

    @functools.cached_property
    def surcharges(self) -> NDArray[np.float64]:
        """The extra length that each city adds to its edges other than the required ones, so that tours take those.

        It is 0 for a city that has no required edge.
        """
        surcharges = np.zeros(self.cities)
        surcharges[self.fixed_edges] = self._surcharge / 2
        return surcharges

    def matrix(self) -> tuple[NDArray[np.float64], float]:
        """Return the reduced problem's distances, and the constant by which a tour exceeds its valid route."""
        stops = self._stops
        bound = 0.0
        matrix = np.full((self.cities, self.cities), self._surcharge + self._longest)
        roads = matrix[-stops:, :stops]
        roads[:] = self._longest
        np.minimum(self._distances, self._surcharge + self._longest, out=roads[: self._size, : self._size])
        if self._is_directed:
            bound = self._subtract_duals(roads)
            np.fill_diagonal(roads, 0.0)
            matrix[:stops, stops:] = roads.T
        matrix += self.surcharges
        matrix += self.surcharges[:, None]
        if not self._is_directed:  # The two sums may round differently on the two sides of the diagonal.
            np.minimum(matrix, matrix.T, out=matrix)
        a, b = self.fixed_edges.T
        excess = 2 * self.surcharges.sum() - matrix[a, b].sum() + 2 * self._longest * self._route.is_open
        matrix[a, b] = matrix[b, a] = 0.0
        np.fill_diagonal(matrix, 0.0)
        return matrix, float(excess - bound)

    def costs(self) -> NDArray[np.float64]:
        """Return costs from stop to stop, in which fixed edges are rewarded. The cheapest cycle is the best route."""
        costs = np.zeros((self._stops, self._stops))
        np.minimum(self._distances, self.barred_length, out=costs[: self._size, : self._size])
        is_fixed = np.zeros(costs.shape, bool)
        is_fixed[tuple(self._links.T)] = True
        return np.array(
            costs - (is_fixed | (is_fixed.T & (not self._is_directed))) * 2 * self._stops * self.barred_length
        )

    def _subtract_duals(self, roads: NDArray[np.float64]) -> float:
        """Subtract the duals of the assignment relaxation from `roads`, and return their sum, the assignment bound.

        That shortens all routes alike, and the roads that a good route takes are then the short ones.
        """
        np.fill_diagonal(roads, self._surcharge + self._longest)
        stops = self._stops
        if stops > _MOST_ASSIGNED:
            return 0.0
        self.predecessors, duals = assign(np.ascontiguousarray(roads))
        roads -= duals[0, :, None]
        roads -= duals[1]
        np.clip(roads, 0.0, self._surcharge + self._longest, out=roads)
        return math.fsum(duals.ravel())

    def patched_tour(self, matrix: NDArray[np.float64]) -> Tours | None:
        """Build a tour by Karp's patching heuristic, or return None if there is no assignment or it is too large.

        Each cycle of the assignment is joined to the first by the cheapest exchange of two successors.
        """
        if self.predecessors is None or self._stops > _MOST_PATCHED:
            return None
        roads = matrix[self._stops :, : self._stops]
        following = np.argsort(self.predecessors)
        while len(joined := _cycle_of(0, following)) < self._stops:
            others = np.setdiff1d(np.arange(self._stops), joined)
            added = roads[np.ix_(joined, following[others])] + roads[np.ix_(others, following[joined])].T
            change = added - roads[joined, following[joined], None] - roads[others, following[others]]
            one, other = divmod(int(change.argmin()), len(others))
            pair = [joined[one], others[other]]
            following[pair] = following[pair[::-1]]
        return np.stack([joined, joined + self._stops], axis=1).ravel().astype(np.int32)

    def tours_of(self, routes: Tours) -> Tours:
        """Convert `routes` to tours of the reduced problem."""
        if self._route.is_open:
            routes = np.column_stack([np.full(len(routes), self._size, np.int32), routes])
        if self._is_directed:
            routes = np.stack([routes, routes + self._stops], axis=2).reshape(len(routes), self.cities)
        return routes

    def routes_of(self, tours: Tours) -> Tours:
        """Convert `tours` of the reduced problem to routes, repairing any fixed edge that a tour breaks."""
        stops = self._stops
        if self._is_directed:
            is_forward = (np.roll(tours, -1, axis=1) == tours + stops).sum(axis=1) * 2 >= stops
            tours = np.where(is_forward[:, None], tours, tours[:, ::-1])
            tours = tours[tours < stops].reshape(len(tours), stops)
        routes = np.array(tours)
        for row in np.flatnonzero(~self._keep_links(routes)):
            routes[row] = self._mended(routes[row])
        route = self._route
        if not route.is_open:
            return rotated(routes, route.first or 0)
        paths = rotated(routes, self._size)[:, 1:]
        if self._is_directed:
            return paths
        if route.first is None and route.last is None:
            is_forward = paths[:, 0] <= paths[:, -1]
        else:
            is_forward = paths[:, -1] == route.last if route.first is None else paths[:, 0] == route.first
        return np.where(is_forward[:, None], paths, paths[:, ::-1])

    def _keep_links(self, closed: Tours) -> NDArray[np.bool_]:
        if not len(self._links):
            return np.ones(len(closed), bool)
        positions = np.argsort(closed, axis=1)
        apart = (positions[:, self._links[:, 1]] - positions[:, self._links[:, 0]] - 1) % self._stops
        kept = (apart == 0) | ((apart == self._stops - 2) & (not self._is_directed))
        return np.array(kept.all(axis=1))

    def _mended(self, closed: Tours) -> Tours:
        """Repair a `closed` route by moving each chain of fixed edges, whole, to where its first stop is."""
        places = np.argsort(closed).astype(np.float64)
        for chain in self._chains:
            places[chain] = places[chain[0]] + np.arange(len(chain)) / len(chain)
        return np.argsort(places).astype(np.int32)

    def keep_rules(self, routes: Tours) -> NDArray[np.bool_]:
        """Return whether each route has all the fixed ends and edges."""
        route = self._route
        if not route.is_open:
            return self._keep_links(routes)
        kept = self._keep_links(np.column_stack([routes, np.full(len(routes), self._size)]))
        for place, end in ((0, route.first), (-1, route.last)):
            kept &= end is None or routes[:, place] == end
        return kept

    def edges_of(self, routes: Tours) -> Floats:
        """Return the length of each edge as [route, edge], with `barred_length` for a missing road."""
        lengths = self._distances[routes, np.roll(routes, -1, axis=1)][:, : self._size - self._route.is_open]
        return np.ascontiguousarray(np.minimum(lengths, self.barred_length))


def _cycle_of(stop: int, following: NDArray[np.integer]) -> NDArray[np.integer]:
    successors = following.tolist()
    cycle = [stop]
    while successors[cycle[-1]] != stop:
        cycle.append(successors[cycle[-1]])
    return np.array(cycle)


def rotated(tours: Tours, first: int) -> Tours:
    """Rotate each closed tour so that it starts at city `first`."""
    places = (tours == first).argmax(axis=1)[:, None] + np.arange(tours.shape[1])
    return np.take_along_axis(tours, places % tours.shape[1], axis=1)
