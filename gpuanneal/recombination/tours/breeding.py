"""A generation of edge assembly crossover, after Nagata and Kobayashi (INFORMS J. Comput. 25, 346, 2013).

Each member is offered children by one mate. It gives way to the child that gains the most length for the
least loss of the population's edge entropy.
"""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import count_up, filled, item, lane_sum, load, set_item, where
from gpuanneal.recombination.tours import blocks
from gpuanneal.recombination.tours.child import assemble, undo
from gpuanneal.recombination.tours.cycles import compare, trace
from gpuanneal.recombination.tours.state import COUNT_LANES, Atlas, Child, Herd, Mating, Rules, Scratch

_LEAST_LOSS = 1e-8  # Of entropy: what a child that loses none is charged.


@compiled
def breed(first: int, last: int, atlas: Atlas, herd: Herd, mating: Mating, scratch: Scratch) -> None:
    """Find the best child of each of some pairs."""
    for pair in range(first, last):
        scratch.dice[0] = mating.seeds[pair]
        _best_child(atlas, herd, mating, scratch, item(mating.members, pair), item(mating.mates, pair))


@inlined
def _best_child(atlas: Atlas, herd: Herd, mating: Mating, scratch: Scratch, member: int, mate: int) -> None:
    own, other, cycles, child = herd.links[member], herd.links[mate], scratch.cycles, scratch.child
    order, positions, outcome = herd.orders[member], herd.positions[member], herd.outcomes[member]
    listed, apart = compare(cycles, own, other)
    outcome[0], outcome[1], outcome[2] = 0, 0, apart
    if not apart:
        return
    reorder(herd, member)
    for place in range(2 * len(own)):
        set_item(child.links, place, item(own, place))
    rules = mating.rules
    tries = rules.children * (1 if rules.in_blocks else rules.litters)
    count = trace(cycles, own, other, listed, apart if rules.in_blocks else tries, scratch.dice)
    if rules.in_blocks:
        blocks.connect(scratch.blocks, cycles, count, positions)
    best, picked = 0.0, 0
    for litter in range(0, min(count, tries), rules.children):
        best_of_litter = 0.0
        for index in range(litter, min(count, litter + rules.children)):
            chosen = _choose(rules, scratch, count, index)
            gain = assemble(atlas, rules, child, cycles, chosen, order, positions) if chosen else 0
            if gain > 0 and herd.lengths[member] - gain != herd.lengths[mate]:
                loss, taken = _entropy_loss(herd.by_city, mating.entropy, own, child)
                # A child that is more like the mate would wipe out the member's line.
                merit = gain / max(loss, _LEAST_LOSS) if 2 * taken < apart or chosen == 1 else 0.0
                if merit > best_of_litter:
                    best_of_litter, cycles.picks[picked] = merit, index
                if merit > best:
                    best = merit
                    _note(herd, member, child, gain)
            undo(child, own)
        picked += best_of_litter > 0
    if picked > 1:  # They are mostly far apart, so their gains nearly add up.
        for index in range(picked):
            cycles.chosen[index] = cycles.picks[index]
        gain = assemble(atlas, rules, child, cycles, picked, order, positions)
        if gain > outcome[1]:
            _note(herd, member, child, gain)
        undo(child, own)


@inlined
def _choose(rules: Rules, scratch: Scratch, count: int, index: int) -> int:
    """List the cycles of a child, and return how many there are."""
    cycles = scratch.cycles
    if rules.in_blocks:
        centre = scratch.blocks.by_size[index] & 0xFFFFFFFF
        return int(blocks.choose(scratch.blocks, cycles, count, centre, scratch.dice))
    cycles.chosen[0] = index
    return int(cycles.starts[index + 1] - cycles.starts[index] <= rules.longest_cycle)


@inlined
def _follow(links: Any, order: Any, positions: Any) -> None:
    city, previous = 0, item(links, 0)
    for position in range(len(order)):
        set_item(order, position, city)
        set_item(positions, city, position)
        city, previous = item(links, 2 * city) + item(links, 2 * city + 1) - previous, city


@inlined
def _note(herd: Herd, member: int, child: Child, gain: int) -> None:
    changes, herd.outcomes[member, 0], herd.outcomes[member, 1] = herd.changes[member], child.counts[0], gain
    for place in range(child.counts[0]):
        city = item(child.touched, place)
        changes[place, 0], changes[place, 1], changes[place, 2] = city, child.links[city, 0], child.links[city, 1]


@inlined
def _uses(by_city: Any, a: int, b: int) -> int:
    found = filled(count_up(COUNT_LANES), 0)
    for place in range(a * by_city.shape[1], (a + 1) * by_city.shape[1], COUNT_LANES):
        found += where(load(by_city, place, COUNT_LANES) == b, 1, 0)
    return int(lane_sum(found))


@compiled
def _entropy_loss(by_city: Any, entropy: Any, own: Any, child: Child) -> tuple[float, int]:
    """What the population would lose if the child took the member's place, and how many of its edges are new."""
    loss, taken = 0.0, 0
    for place in range(child.counts[0]):
        city = item(child.touched, place)
        old, new = (own[city, 0], own[city, 1]), (child.links[city, 0], child.links[city, 1])
        for side in range(2):
            if city < old[side] and old[side] != new[0] and old[side] != new[1]:
                uses = _uses(by_city, city, old[side])
                loss += entropy[uses] - entropy[uses - 1]
            if city < new[side] and new[side] != old[0] and new[side] != old[1]:
                uses = _uses(by_city, city, new[side])
                loss, taken = loss + entropy[uses] - entropy[uses + 1], taken + 1
    return loss, taken


@compiled
def replace(herd: Herd, members: Any) -> None:
    """Put the children that were found in their members' places."""
    for member in members:
        for row in range(herd.outcomes[member, 0]):
            city, herd.is_stale[member] = herd.changes[member, row, 0], 1
            for side in range(2):
                herd.links[member, city, side] = herd.changes[member, row, 1 + side]
                herd.by_city[city, 2 * member + side] = herd.changes[member, row, 1 + side]
        herd.lengths[member] -= herd.outcomes[member, 1]


@compiled
def reorder(herd: Herd, member: int) -> None:
    """Bring a member's order up to date."""
    if herd.is_stale[member]:
        _follow(herd.links[member], herd.orders[member], herd.positions[member])
        herd.is_stale[member] = 0
