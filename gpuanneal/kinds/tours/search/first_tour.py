"""A quick first tour, so that `solve` has an answer however short its time limit."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.search import NEVER, Search
from gpuanneal.kinds.tours.local_search import descend_tours
from gpuanneal.kinds.tours.metrics import DISTANCE_BITS, separation
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search import held_karp, small_maps
from gpuanneal.kinds.tours.search.crossover import compile_crossover_ahead
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems.model_protocol import shift_for

_PROOF_SECONDS = 1e-4  # A proof that is this quick takes the place of the descent.
_MOST_GREEDY = 20_000  # Cities. Beyond that, a greedy tour takes too much of a short time limit.
MOST_POLISHED = 2000  # Cities. Beyond that, the descent is the quick one.
# A city's neighbours are taken to be those at these offsets along the Hilbert curve.
_ALONG_THE_CURVE = np.outer([1, 2, 3, 5, 8, 13, 21], [1, -1]).ravel()

_BITS = 12


def first_state(search: Search) -> Tours | None:
    """Return a quickly built tour after a descent, or None if the search is about to give a better one at once."""
    problem = search.problem
    assert isinstance(problem, TSP)
    if search.control.time_limit is None and (
        small_maps.is_small(search) or held_karp.is_affordable(problem, math.inf)
    ):
        return None
    if held_karp.is_affordable(problem, _PROOF_SECONDS):
        return search.shared_by_replicas(held_karp.shortest_tour)
    seed = search.seeds_of(0).recombining
    if small_maps.is_small(search):
        return small_maps.descended_walk(problem, seed)
    core = problem.core
    compile_crossover_ahead(core.geometry)
    if problem.size > _MOST_GREEDY and not (core.is_reduced or len(core.geometry.matrix)):
        return search.shared_by_replicas(lambda _: _descended(problem, search.shared_by_replicas(along_hilbert_curve)))
    model = search.shared_by_replicas(_rough_model)
    patched = core.reduction.patched_tour(model.geometry.matrix) if core.is_reduced else None
    start = model.random_states(seed, 0, range(1)) if patched is None else model.mended(patched[None])
    tours = np.vstack([start, model.mended(model.polished(start, NEVER, quick=model.size > MOST_POLISHED))])
    return np.array(tours[core.values(tours).argmin()])  # A descent can break a fixed edge, and mending it costs.


def _rough_model(problem: TSP) -> TourModel:
    return TourModel(problem, random_start=False, rough=True)


def _descended(problem: TSP, curve: Tours) -> Tours:
    """Descend from the tour along a Hilbert curve, by moves between cities that are near on that curve."""
    _, points, norm, rounding = problem.core.geometry
    points = points[curve]  # From here on, a city's number is its place on the curve.
    tour = np.arange(problem.size, dtype=np.int32)
    lengths = np.array(
        [separation(norm, rounding, *(points - np.roll(points, -step, axis=0)).T) for step in _ALONG_THE_CURVE]
    )
    scale = math.ldexp(1, shift_for(lengths.max(), DISTANCE_BITS))
    neighbours = np.empty((problem.size, len(_ALONG_THE_CURVE), 2), np.int32)
    neighbours[..., 0] = (tour[:, None] + _ALONG_THE_CURVE) % problem.size
    neighbours[..., 1] = lengths.T * scale + 0.5
    geometry = problem.core.geometry._replace(points=points)
    memory = np.zeros(2 * problem.size + 4, np.int32), np.empty((4, problem.size), np.int32)
    descend_tours(tour[None], geometry, neighbours, np.empty((0, 0), np.int32), 1 / scale, *memory, NEVER, True)
    return curve[tour]


def along_hilbert_curve(problem: TSP) -> NDArray[np.int32]:
    """Order the cities along a Hilbert curve through their first two coordinates, or by index if they have none."""
    if problem.coordinates is None:
        return np.arange(problem.size, dtype=np.int32)
    plane = problem.coordinates[:, [0, min(1, problem.coordinates.shape[1] - 1)]].T.copy()
    plane -= plane.min(axis=1, keepdims=True)
    x, y = (plane / (plane.max() or 1.0) * (2**_BITS - 1)).astype(np.int32)
    along = np.zeros(problem.size, np.int32)
    for bit in range(_BITS - 1, -1, -1):
        right = x >> bit & 1
        upper = y >> bit & 1
        along = 4 * along + (3 * right ^ upper)
        # The lower quarters are mirrored in a diagonal.
        mirror = -right & upper - 1 ^ (x ^ y) & upper - 1
        x = x ^ mirror
        y = y ^ mirror
    return np.argsort(along, kind="stable").astype(np.int32)
