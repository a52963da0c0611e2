"""One generation of edge assembly crossover, after Nagata and Kobayashi (INFORMS J. Comput. 25, 346, 2013).

Each member is crossed with one mate, which gives several children. The member is replaced by the child with the best
ratio of length gained to edge entropy lost by the population.
"""

from __future__ import annotations

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.search import cycle_blocks
from gpuanneal.kinds.tours.search.ab_cycles import compare, trace
from gpuanneal.kinds.tours.search.child import assemble, undo
from gpuanneal.kinds.tours.search.crossover_arrays import (
    COUNT_LANES,
    Child,
    CrossoverRules,
    Distances,
    Pairing,
    PopulationArrays,
    Scratch,
)
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import count_up, filled, item, lane_sum, load, set_item, where

_LEAST_LOSS = 1e-8  # The loss of entropy that is charged to a child that loses none.


@routine
def breed(
    first: int, last: int, distances: Distances, population: PopulationArrays, pairing: Pairing, scratch: Scratch
) -> None:
    """Find the best child of each pair from `first` up to `last`, and record it for `replace`."""
    for pair in range(first, last):
        scratch.rng[0] = pairing.seeds[pair]
        _best_child(distances, population, pairing, scratch, item(pairing.members, pair), item(pairing.mates, pair))


@inlined
def _best_child(
    distances: Distances, population: PopulationArrays, pairing: Pairing, scratch: Scratch, member: int, mate: int
) -> None:
    links = population.links[member]
    other = population.links[mate]
    cycles = scratch.cycles
    child = scratch.child
    order = population.orders[member]
    positions = population.positions[member]
    outcome = population.outcomes[member]
    listed, apart = compare(cycles, links, other)
    outcome[0] = 0
    outcome[1] = 0
    outcome[2] = apart
    if not apart:
        return
    reorder(population, member)
    for place in range(2 * len(links)):
        set_item(child.links, place, item(links, place))
    rules = pairing.rules
    tries = rules.children * (1 if rules.in_blocks else rules.child_sets)
    count = trace(cycles, links, other, listed, apart if rules.in_blocks else tries, scratch.rng)
    if rules.in_blocks:
        cycle_blocks.connect(scratch.blocks, cycles, count, positions)
    best = 0.0
    picked = 0
    for child_set in range(0, min(count, tries), rules.children):
        best_of_set = 0.0
        for index in range(child_set, min(count, child_set + rules.children)):
            chosen = _choose(rules, scratch, count, index)
            gain = assemble(distances, rules, child, cycles, chosen, order, positions) if chosen else 0
            if gain > 0 and population.lengths[member] - gain != population.lengths[mate]:
                loss, taken = _entropy_loss(population.by_city, pairing.entropy, links, child)
                # A child that is more like the mate would wipe out the member's line.
                merit = gain / max(loss, _LEAST_LOSS) if 2 * taken < apart or chosen == 1 else 0.0
                if merit > best_of_set:
                    best_of_set = merit
                    cycles.picks[picked] = index
                if merit > best:
                    best = merit
                    _note(population, member, child, gain)
            undo(child, links)
        picked += best_of_set > 0
    if picked > 1:  # They are mostly far apart, so their gains nearly add up.
        for index in range(picked):
            cycles.chosen[index] = cycles.picks[index]
        gain = assemble(distances, rules, child, cycles, picked, order, positions)
        if gain > outcome[1]:
            _note(population, member, child, gain)
        undo(child, links)


@inlined
def _choose(rules: CrossoverRules, scratch: Scratch, count: int, index: int) -> int:
    """Put the AB-cycles of child number `index` in `cycles.chosen`, and return how many there are."""
    cycles = scratch.cycles
    if rules.in_blocks:
        centre = scratch.blocks.by_size[index] & 0xFFFFFFFF
        return int(cycle_blocks.choose(scratch.blocks, cycles, count, centre, scratch.rng))
    cycles.chosen[0] = index
    return int(cycles.starts[index + 1] - cycles.starts[index] <= rules.longest_cycle)


@inlined
def _follow(links: Ints, order: Tours, positions: Ints) -> None:
    """Walk a tour's `links` from city 0, and fill in its `order` and `positions`."""
    city = 0
    previous = item(links, 0)
    for position in range(len(order)):
        set_item(order, position, city)
        set_item(positions, city, position)
        city, previous = item(links, 2 * city) + item(links, 2 * city + 1) - previous, city


@inlined
def _note(population: PopulationArrays, member: int, child: Child, gain: int) -> None:
    """Record the `child` and its `gain` as the replacement for a `member`."""
    changes = population.changes[member]
    population.outcomes[member, 0] = child.counts[0]
    population.outcomes[member, 1] = gain
    for place in range(child.counts[0]):
        city = item(child.touched, place)
        changes[place, 0] = city
        changes[place, 1] = child.links[city, 0]
        changes[place, 2] = child.links[city, 1]


@inlined
def _uses(by_city: Ints, a: int, b: int) -> int:
    """Count the members that have the edge between `a` and `b`."""
    found = filled(count_up(COUNT_LANES), 0)
    for place in range(a * by_city.shape[1], (a + 1) * by_city.shape[1], COUNT_LANES):
        found += where(load(by_city, place, COUNT_LANES) == b, 1, 0)
    return int(lane_sum(found))


@compiled
def _entropy_loss(by_city: Ints, entropy: Floats, links: Ints, child: Child) -> tuple[float, int]:
    """Return the entropy lost if `child` replaced the member with these `links`, and its number of new edges."""
    loss = 0.0
    taken = 0
    for place in range(child.counts[0]):
        city = item(child.touched, place)
        old = (links[city, 0], links[city, 1])
        new = (child.links[city, 0], child.links[city, 1])
        for side in range(2):
            if city < old[side] and old[side] != new[0] and old[side] != new[1]:
                uses = _uses(by_city, city, old[side])
                loss += entropy[uses] - entropy[uses - 1]
            if city < new[side] and new[side] != old[0] and new[side] != old[1]:
                uses = _uses(by_city, city, new[side])
                loss = loss + entropy[uses] - entropy[uses + 1]
                taken = taken + 1
    return loss, taken


@routine
def replace(population: PopulationArrays, members: Ints) -> None:
    """Replace each of the `members` by the child that `breed` recorded for it, if there is one."""
    for member in members:
        for row in range(population.outcomes[member, 0]):
            city = population.changes[member, row, 0]
            population.is_stale[member] = 1
            for side in range(2):
                population.links[member, city, side] = population.changes[member, row, 1 + side]
                population.by_city[city, 2 * member + side] = population.changes[member, row, 1 + side]
        population.lengths[member] -= population.outcomes[member, 1]


@routine
def reorder(population: PopulationArrays, member: int) -> None:
    """Rebuild a member's order and positions from its links, if they are stale."""
    if population.is_stale[member]:
        _follow(population.links[member], population.orders[member], population.positions[member])
        population.is_stale[member] = 0
