import itertools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.tours.tour_model import TourModel


@pytest.mark.parametrize(
    ("metric", "other", "distance"),
    [
        ("euclidean", (1.5, 2), 2.5),
        ("euc_2d", (1.5, 2), 3),  # Half rounds up, not to even.
        ("euc_3d", (2, 3, 6.1), 7),
        ("ceil_2d", (3, 4.01), 6),
        ("ceil_2d", (3, 4), 5),
        ("man_2d", (1.3, -2.3), 4),
        ("man_3d", (1, -2, 3.4), 6),
        ("max_2d", (1.3, -2.5), 3),
        ("max_3d", (1, 2, -7.2), 7),
        ("att", (10, 0), 4),
        ("att", (30, 10), 10),
        ("geo", (0, 0), 1),
        ("geo", (0.30, 0), 56),  # Thirty minutes of arc.
        ("xray1", (350, 2, 3), 1000),
        ("xray2", (1, 3, 1), 200),
    ],
)
def test_each_metric(metric, other, distance):
    assert ga.TSP([np.zeros(len(other)), other], metric=metric).value([0, 1]) == 2 * distance


def test_geo_is_tsplibs_formula_for_every_pair():
    random = np.random.default_rng(1)
    coordinates = random.integers([-89, -179], [90, 180], (700, 2)) + random.integers(0, 60, (700, 2)) / 100
    latitude, longitude = (3.141592 * (np.trunc(coordinates) + 5 * (coordinates - np.trunc(coordinates)) / 3) / 180).T
    q1, q2, q3 = (
        np.cos(longitude[:, None] - longitude),
        np.cos(latitude[:, None] - latitude),
        np.cos(latitude[:, None] + latitude),
    )
    expected = (6378.388 * np.arccos(np.clip(0.5 * ((1 + q1) * q2 - (1 - q1) * q3), -1, 1)) + 1).astype(int)
    model = TourModel(ga.TSP(coordinates, metric="geo"), False)
    assert (model.matrix / model.scale == expected * (1 - np.eye(700))).all()


@pytest.mark.parametrize("moves", ["near", "paper"])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8])
def test_tiny_maps_reach_the_optimum(size, moves):
    cities = ga.random_map(size, seed=size)
    shortest = cities.value([(0, *rest) for rest in itertools.permutations(range(1, size))]).min()
    for problem in (
        cities,
        ga.TSP.from_matrix(np.linalg.norm(cities.coordinates[:, None] - cities.coordinates, axis=2)),
    ):
        result = ga.anneal(problem, ga.KMC(moves=moves), replicas=4, seed=1, polish=False, backend="cpu")
        assert result.problems[0].best == pytest.approx(shortest, rel=1e-14)


@pytest.mark.parametrize("size", [30, 2100])
def test_cities_that_coincide_or_lie_on_a_line(size):
    def best(coordinates):
        return ga.anneal(ga.TSP(coordinates), replicas=2, steps=100 * size, seed=1, backend="cpu").problems[0].best

    assert best(np.ones((size, 2))) == 0
    assert best(np.tile([[0, 0], [3, 0], [3, 4]], (size // 3, 1))) == 12
    assert best(np.random.default_rng(0).permutation(size)[:, None]) == 2 * (size - 1)
    assert best(np.random.default_rng(0).permutation(size)[:, None] * [2, 3, 6]) == 14 * (size - 1)


@pytest.mark.parametrize("tabled", [True, False])
def test_neighbours_bridge_distant_clusters(tabled):
    cluster = np.arange(160) // 40
    points = np.random.default_rng(0).random((160, 2)) + 100 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[cluster]
    neighbours = TourModel(ga.TSP(points), False, tabled).neighbours[..., 0]
    assert all(len(set(cluster[neighbours[cluster == own]].flat)) >= 3 for own in range(4))


def test_a_matrix_ignores_its_diagonal_and_is_copied():
    matrix = np.array([[9999.0, 1, 2], [1, 9999, 4], [2, 4, 9999]])
    assert ga.TSP.from_matrix(matrix).value([2, 0, 1]) == 7
    assert matrix[0, 0] == 9999 and matrix.flags.writeable


@pytest.mark.parametrize("forbidding", [1e9, 1e100])
def test_a_huge_entry_forbids_an_edge_and_costs_the_others_no_precision(forbidding):
    upper = np.triu(np.random.default_rng(1).integers(1, 9, (9, 9)), 1).astype(float)
    upper[0, 1:5] = forbidding
    cities = ga.TSP.from_matrix(upper + upper.T)
    shortest = cities.value([(0, *rest) for rest in itertools.permutations(range(1, 9))]).min()
    result = ga.anneal(cities, replicas=8, seed=1, polish=False, trace=True, start=range(9), backend="cpu").problems[0]
    assert result.best == shortest and (result.trace[:, -1] == result.final_values).all()


def test_one_far_city_does_not_keep_the_rest_warm():
    near = ga.random_map(200, seed=1).coordinates
    maps = [ga.TSP(near), ga.TSP([*near, (1000, 1000)])]
    plain, stretched = (p.betas[-1] for p in ga.anneal(maps, replicas=1, steps=1, backend="cpu").problems)
    assert stretched > plain / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ga.TSP.from_matrix([[0, -1], [-1, 0]]), "at least 0"),
        (lambda: ga.TSP.from_matrix([[0, np.nan], [np.inf, 0]]), "finite"),
        (lambda: ga.TSP.from_matrix(np.zeros((2, 2)), coordinates=np.zeros((3, 2))), "3 rows"),
        (lambda: ga.TSP([[0, np.nan]]), r"coordinates\[0, 1\] must be finite"),
        (lambda: ga.TSP([[0, 1e200]]), "smaller than"),
        (lambda: ga.TSP(np.zeros((5, 5))), "TSP.from_matrix"),
        (lambda: ga.TSP([]), "at least one city"),
        (lambda: ga.TSP([[0, 0]], metric="euclid"), "one of euclidean"),
        (lambda: ga.random_map(3).value([0, 1, 1]), "misses 2"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
