"""A whole round on a small map, compiled: its tables, varied starts, a descent, and crossover until that stalls."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.tours.descent import descend_tours
from gpuanneal.kinds.tours.metrics import DISTANCE_BITS, Geometry
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search.arrays import CrossoverRules, Pairing, PopulationArrays, RoundMemory
from gpuanneal.kinds.tours.search.breeding import breed, reorder, replace
from gpuanneal.kinds.tours.search.starts import walk_neighbours
from gpuanneal.kinds.tours.values import distance
from gpuanneal.native.compiler import compiled, routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import item, set_item

_LEAP = 1 << 28  # Out of 2**32: the chance of a random edge in a start.
_STALLED = 0.06  # The crossover ends when under this share of the members improves.


@routine
def run_round(
    best: Tours,
    geometry: Geometry,
    longest: float,
    given: Tours,
    seed: int,
    rules: CrossoverRules,
    memory: RoundMemory,
    abort: Ints,
) -> None:
    """Evolve the `given` tours and fresh ones by crossover, and leave the shortest in `best`.

    In fixed point, distances beyond `longest` are clipped. If it is 0, the longest distance of the map is used.
    """
    distances = memory.distances
    population = memory.population
    unit = _fill_tables(geometry, longest, distances.geometry.matrix, distances.matrix)
    _fill_neighbours(distances.matrix, distances.neighbours)
    memory.rng[0] = np.uint64(seed)
    guide = memory.guide
    for city in range(len(best)):
        guide[city] = memory.places[city] = city

    # The first walk gives the guide of the others.
    for count in (1, len(population.orders)):
        _draw_seeds(memory.seeds, memory.rng)
        walked = population.orders[:count]
        tables = distances.neighbours, guide, memory.places, memory.partners, _LEAP
        walk_neighbours(walked, memory.seeds, *tables, memory.scratch.child.links, memory.scratch.rng)
        _descend(walked, memory, unit, abort, True)
        for position in range(len(best)):
            guide[position] = walked[0, position]
            memory.places[walked[0, position]] = position

    for place in range(given.size):
        set_item(population.orders, place, item(given, place))
    _link(population, distances.matrix)
    _cross(rules, memory, abort)
    member = 0
    for other in range(len(population.lengths)):
        member = other if population.lengths[other] < population.lengths[member] else member
    reorder(population, member)
    _descend(population.orders[member : member + 1], memory, unit, abort, False)
    for position in range(len(best)):
        best[position] = population.orders[member, position]


@compiled
def _descend(tours: Tours, memory: RoundMemory, unit: float, abort: Ints, quick: int) -> None:
    matrix, geometry, _, neighbours = memory.distances
    descend_tours(tours, geometry, neighbours, matrix, unit, memory.cells, memory.queues, abort, quick + 0)


@compiled
def _fill_tables(geometry: Geometry, longest: float, exact: Floats, fixed: Ints) -> float:
    """Fill in all distances, both exact and in fixed point, and return the unit of the latter."""
    size = len(exact)
    largest = 0.0
    for a in range(size):
        for b in range(a + 1):
            exact[a, b] = exact[b, a] = distance(geometry, a, b)
            largest = max(largest, exact[a, b])
    largest = max(longest if longest else largest, 1e-250)
    scale = 1.0
    while largest * scale >= 1 << DISTANCE_BITS:
        scale /= 2
    while largest * scale < 1 << DISTANCE_BITS - 1:
        scale *= 2
    for place in range(size * size):
        set_item(fixed, place, np.int32(min(item(exact, place) * scale + 0.5, 1 << DISTANCE_BITS)))
    return 1 / scale


@compiled
def _fill_neighbours(matrix: Ints, neighbours: Ints) -> None:
    """Fill in each city's nearest `neighbours`, the nearest first. A tiny map repeats the last one."""
    size = len(matrix)
    last = min(neighbours.shape[1], size - 1) - 1
    for city in range(size):
        nearest = neighbours[city]
        for rank in range(last + 1):
            nearest[rank, 1] = 1 << 30
        for offset in range(1, size):  # From the city onwards, so that ties do not all favour city 0.
            other = city + offset - (size if city + offset >= size else 0)
            length = item(matrix, city * size + other)
            if length < item(nearest, 2 * last + 1):
                rank = last
                while rank and item(nearest, 2 * rank - 1) > length:
                    set_item(nearest, 2 * rank, item(nearest, 2 * rank - 2))
                    set_item(nearest, 2 * rank + 1, item(nearest, 2 * rank - 1))
                    rank -= 1
                nearest[rank, 0], nearest[rank, 1] = other, length
        for rank in range(last + 1, len(nearest)):
            nearest[rank, 0], nearest[rank, 1] = nearest[last, 0], nearest[last, 1]


@compiled
def _draw_seeds(seeds: NDArray[np.uint64], rng: NDArray[np.uint64]) -> None:
    for place in range(len(seeds)):
        seeds[place] = word(rng) << 31 ^ word(rng)


@compiled
def _link(population: PopulationArrays, matrix: Ints) -> None:
    """Fill in each tour's length, and each city's two neighbours in it, from the population's visiting `orders`."""
    population.by_city.fill(-1)
    for member in range(len(population.orders)):
        order = population.orders[member]
        population.is_stale[member] = 1
        population.lengths[member] = 0
        for position in range(len(order)):
            city, before = order[position], order[position - 1]
            population.links[member, city, 0] = population.by_city[city, 2 * member] = before
            population.links[member, before, 1] = population.by_city[before, 2 * member + 1] = city
            population.lengths[member] += matrix[before, city]


@compiled
def _cross(rules: CrossoverRules, memory: RoundMemory, abort: Ints) -> None:
    """Breed generations, each paired in a new random ring, until few members improve."""
    ring, mates, population = memory.ring, memory.mates, memory.population
    count = len(ring)
    improving = 1.0
    while improving >= _STALLED and not abort[0]:
        for place in range(count):
            other = draw_below(memory.rng, place + 1)
            ring[place] = ring[other]
            ring[other] = place
        for place in range(count):
            mates[place] = ring[place - 1]
        _draw_seeds(memory.seeds, memory.rng)
        pairing = Pairing(ring, mates, memory.seeds, memory.entropy, rules)
        breed(0, count, memory.distances, population, pairing, memory.scratch)
        replace(population, ring)
        improved = 0
        for member in range(count):
            improved += population.outcomes[member, 1] > 0
        improving = 0.5 * improving + 0.5 * improved / count
