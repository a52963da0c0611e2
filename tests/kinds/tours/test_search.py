"""Every child of the crossover is one cycle, of the length that it claims."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.tours.search import small_maps
from gpuanneal.kinds.tours.search.crossover import QUICK, THOROUGH, TourPopulation, distances_of
from gpuanneal.kinds.tours.search.crossover_arrays import Scratch
from gpuanneal.kinds.tours.search.first_tour import along_hilbert_curve
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.native.scratch import ScratchPool
from gpuanneal.native.threads import Threads

POINTS = np.random.default_rng(1).random((90, 3))
MAPS = {
    "four cities": ga.TSP(POINTS[:4]),
    "seven cities": ga.TSP(POINTS[:7]),
    "solid": ga.TSP(POINTS),
    "rounded": ga.TSP(100 * POINTS[:, :2], metric="euc_2d"),
    "rounded up": ga.TSP(100 * POINTS[:, :2], metric="ceil_2d"),
    "geographic": ga.TSP(160 * POINTS[:, :2] - 80, metric="geo"),
    "clusters": ga.TSP(POINTS[:, :2] + 1000 * (POINTS[:, 2:] // 0.25)),
    "no triangle inequality": ga.TSP.from_matrix((lambda m: m + m.T)(np.random.default_rng(1).random((40, 40)) ** 4)),
}
RULES = {
    "thrifty": QUICK._replace(reach=1, ranks=1),
    "thorough": THOROUGH,
    "child_sets": THOROUGH._replace(children=2, child_sets=5, longest_cycle=20),
    "blocks": THOROUGH._replace(in_blocks=True),
}


def cycle_of(links):
    tour = [0, links[0, 0]]
    while len(tour) <= len(links):
        assert tour[-2] in links[tour[-1]]
        tour.append(links[tour[-1]].sum() - tour[-2])
    assert tour[-1] == 0 and len(set(tour)) == len(links)
    return np.array(tour[:-1])


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("tabled", [True, False])
@pytest.mark.parametrize("name", MAPS)
def test_every_child_is_one_cycle_of_the_length_it_claims(name, tabled, rules):
    model, random = TourModel(MAPS[name], False, tabled), np.random.default_rng(2)
    cities, *tours = (random.permutation(model.size).astype(np.int32) for _ in range(10))

    def lengths(tours):
        return np.array([model.distance(cities[tour], cities[np.roll(tour, 1)]).sum() for tour in tours])

    pool = ScratchPool(Threads(1), lambda: Scratch.for_size(model.size))
    population, children = TourPopulation(distances_of(model, cities), np.array(tours), lengths(tours), pool), 0
    for generation in range(12):
        before = population.lengths
        improved, _ = population.generation(random.integers(0, 2**64, 9, np.uint64), RULES[rules], generation > 8)
        arrays = population._arrays
        assert (lengths(map(cycle_of, arrays.links)) == population.lengths).all()
        assert (
            np.count_nonzero(population.lengths < before) == improved == np.count_nonzero(population.lengths - before)
        )
        assert (arrays.by_city[:, :18] == np.hstack(arrays.links)).all()
        children += improved
    assert children >= 3 or model.size < 10
    assert lengths([population.shortest_few(1)[0]]) == population.lengths.min()


def test_the_hilbert_curve_takes_unit_steps_on_a_grid():
    grid = np.random.default_rng(1).permutation(np.indices((16, 16)).reshape(2, -1).T)
    assert (np.abs(np.diff(grid[along_hilbert_curve(ga.TSP(grid))], axis=0)).sum(axis=1) == 1).all()


def test_one_round_is_as_good_just_above_the_size_of_small_maps_as_the_compiled_round(monkeypatch):
    maps = ga.TSP.from_batch(np.random.default_rng(1).random((4, small_maps.MOST_CITIES + 1, 2)))
    general = ga.solve(maps, rounds=1, seed=1).values
    monkeypatch.setattr(small_maps, "MOST_CITIES", small_maps.MOST_CITIES + 1)
    assert np.mean(general / ga.solve(maps, rounds=1, seed=1).values) < 1.0001
