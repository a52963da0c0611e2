"""Tours that differ only in the order of cities at one place are the same tour."""

import functools
import itertools
import pickle
from collections import Counter

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.tours.places import places_of

RANDOM = np.random.default_rng(1)
PLACES = np.array([0, 1, 0, 2, 1, 0, 3])
SPOTS, ROADS = RANDOM.random((4, 2)), (1 + RANDOM.random((4, 4))) * (1 - np.eye(4))
CITIES = ga.TSP(SPOTS[PLACES])
PROBLEMS = {
    "points": CITIES,
    "geo": ga.TSP(50 * SPOTS[PLACES], metric="geo"),
    "path": CITIES.route(open=True),
    "matrix": ga.TSP.from_matrix((ROADS + ROADS.T)[np.ix_(PLACES, PLACES)]),
    "with a time for each stop": ga.TSP.from_matrix((ROADS + ROADS.T)[np.ix_(PLACES, PLACES)] + 5),
    "one-way": ga.TSP.from_matrix(ROADS[np.ix_(PLACES, PLACES)]),
}


def roads_of(problem, tour, places=PLACES):
    """How often a tour goes between each two places."""
    stops = places[tour].tolist()
    pairs = itertools.pairwise(stops + stops[:1] * (not problem.core.route.is_open))
    return Counter(pair if problem.core.is_directed else tuple(sorted(pair)) for pair in pairs)


@pytest.mark.parametrize("name", PROBLEMS)
def test_distances_count_the_roads_between_places(name):
    problem = PROBLEMS[name]
    tours = np.random.default_rng(2).permuted(np.tile(np.arange(7, dtype=np.int32), (150, 1)), axis=1)
    roads, likeness = [roads_of(problem, tour) for tour in tours], problem.core.likeness()
    expected = np.array([[(one - other).total() for other in roads] for one in roads])
    assert np.array_equal(likeness.distances(tours), expected)
    assert np.array_equal([likeness.distances_from(tour, tours) for tour in tours], expected)
    prints = np.array([likeness.fingerprint(tour).hex() for tour in tours])
    assert np.array_equal(prints[:, None] == prints, expected == 0) and (expected == 0).sum() > len(tours)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kept_tours_are_the_best_that_differ_between_places(name):
    problem = PROBLEMS[name]
    tours = np.array(list(itertools.permutations(range(7))))
    lengths = {frozenset(roads_of(problem, t).items()): v for t, v in zip(tours, problem.value(tours), strict=True)}
    assert ga.solve(problem, keep=6, seed=1).best_values == pytest.approx(sorted(lengths.values())[:6])


def test_kept_tours_are_apart_between_places():
    places = np.arange(90) % 30
    cities = ga.TSP(np.random.default_rng(3).random((30, 2))[places])
    kept = ga.solve(cities, keep=3, min_distance=5, rounds=2, seed=1).best_states
    roads = [roads_of(cities, tour, places) for tour in kept]
    assert len(kept) == 3 and min((one - other).total() for one, other in itertools.combinations(roads, 2)) >= 5


@pytest.mark.parametrize(
    "job", [ga.solve, functools.partial(ga.anneal, method=ga.KMC(moves="paper"))], ids=["solve", "anneal"]
)
def test_cities_round_a_circle_have_one_tour_even_without_their_map(job, tmp_path):
    turns = 2 * np.pi * np.random.default_rng(4).permutation(np.arange(36) % 12) / 12
    result = job(ga.TSP(np.column_stack([np.cos(turns), np.sin(turns)])), replicas=8, seed=1)
    result.save(tmp_path / "result.npz")
    assert len({frozenset(map(frozenset, itertools.pairwise(tour))) for tour in result.best_states.tolist()}) > 1
    for found in (result, ga.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        shared = ga.consensus(found)
        assert shared.distinct == len(shared.diverse(3)) == 1 and not shared.distances().any()
        assert len(shared.backbone()) == 36 and "36 of 36 edges" in shared.summary()


@pytest.mark.parametrize(
    "matrix",
    [
        np.ones((4, 4)),
        [[0, 1, 2, 1], [1, 0, 1, 2], [2, 1, 0, 1], [1, 2, 1, 0]],
        [[0, 0, 5], [0, 0, 5], [3, 4, 0]],
        [[0, 0, 5], [0, 0, 6], [5, 6, 0]],
        [[0]],
    ],
    ids=["all equally far", "a square", "other columns", "other rows", "one stop"],
)
def test_stops_that_are_only_alike_are_at_different_places(matrix):
    assert places_of(ga.TSP.from_matrix(matrix).core.geometry) is None


def test_a_map_that_is_all_one_place_has_one_tour():
    for size in (2, 3, 6):
        shared = ga.consensus(ga.anneal(ga.TSP(np.zeros((size, 2))), replicas=4, steps=10, seed=1))
        assert shared.distinct == 1 and len(shared.backbone()) == (size if size > 2 else 1)
