"""Houdayer's cluster move, with the result of `steps.houdayer`. The clusters of all samples grow at once."""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.kinds.spins.steps.grouped.cpu_context import LANES, GroupContext
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import below, draw
from gpuanneal.native.simd import (
    Vector,
    count_up,
    filled,
    item,
    lane,
    lane_any,
    load,
    set_item,
    store,
)
from gpuanneal.streams import CLUSTER


@routine
def cluster_moves(todo: StepRange, context: GroupContext, _: int, memory: Ints) -> None:
    """Make one Houdayer cluster move between the two replicas at each temperature, in every multispin-coded sample."""
    state = context.state
    rungs = context.cycle.set_size
    length = len(context.order.sites) * LANES
    differs = memory[:length]
    cluster = memory[length:]
    for tile in range(todo.begin, todo.end):
        for pair in range(0, state.spins.shape[1], 2 * rungs):
            running = load(state.running[tile], pair * LANES, LANES)
            for rung in range(rungs):
                a = state.spins[tile, pair + rung]
                b = state.spins[tile, pair + rungs + rung]
                _mark_starts(context, tile, pair, rung, todo.last // context.cycle.swap_every, differs)
                _plant(context.order.positions, a, b, running, differs, cluster)
                backward = False
                while _grow(context, context.samples.linked[tile], differs, cluster, backward):
                    backward = not backward
                for at in range(0, length, LANES):
                    store(a, at, load(a, at, LANES) ^ load(cluster, at, LANES))
                    store(b, at, load(b, at, LANES) ^ load(cluster, at, LANES))
        context.has_energies[tile] = 0


@inlined
def _mark_starts(context: GroupContext, tile: int, pair: int, rung: int, cycle_number: int, marks: Ints) -> None:
    """Draw for each multispin-coded sample the random site at which the search for a Houdayer cluster starts.

    The sample's bit of `marks` is set at that site only.
    """
    plan = context.plan
    positions = context.order.positions
    for at in range(0, len(marks), LANES):
        store(marks, at, filled(count_up(LANES), 0))
    replicas = load(context.samples.replicas, tile * LANES, LANES) + pair
    for bit in range(context.samples.problems.shape[1]):
        problems = load(context.samples.problems[tile], bit * LANES, LANES)
        sites = below(draw(plan.key0, plan.key1, CLUSTER, problems, replicas, cycle_number, rung)[0], len(positions))
        for index in range(LANES):
            at = item(positions, lane(sites, index)) * LANES + index
            set_item(marks, at, item(marks, at) | 1 << bit)


@inlined
def _plant(positions: Ints, a: Ints, b: Ints, running: Vector, differs: Ints, cluster: Ints) -> None:
    """Seed each sample's `cluster` at the first site, from its marked one on, at which `a` and `b` differ.

    `differs` holds the marks on entry, and the differing sites on return.
    """
    seeking = filled(running, 0)
    for site in range(len(positions)):
        at = item(positions, site) * LANES
        differing = (load(a, at, LANES) ^ load(b, at, LANES)) & running
        seeking |= load(differs, at, LANES)
        store(differs, at, differing)
        store(cluster, at, seeking & differing)
        seeking &= differing ^ -1
    for site in range(len(positions)):  # Those that came to the last site go on from the first.
        at = item(positions, site) * LANES
        store(cluster, at, load(cluster, at, LANES) | (seeking & load(differs, at, LANES)))
        seeking &= load(differs, at, LANES) ^ -1


@inlined
def _grow(context: GroupContext, linked: Ints, differs: Ints, cluster: Ints, backward: bool) -> bool:
    """Add to `cluster`, in one pass, each differing site with a neighbour in it. Return whether any was added."""
    order = context.order
    size = len(order.sites)
    joined = filled(count_up(LANES), 0)
    for site in range(size):
        position = item(order.positions, size - 1 - site if backward else site)
        old = load(cluster, position * LANES, LANES)
        new = old
        for entry in range(item(order.starts, position), item(order.starts, position + 1)):
            neighbour = load(cluster, item(context.offsets, entry), LANES)
            new |= neighbour & load(linked, item(order.entry_links, entry) * LANES, LANES)
        new &= load(differs, position * LANES, LANES)
        store(cluster, position * LANES, new)
        joined |= new ^ old
    return bool(lane_any(joined != 0))
