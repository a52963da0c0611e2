"""What the sweeps of both grouped steps share: their tiles and their random words."""

from __future__ import annotations

from typing import Any

from gpuanneal.kinds.spins.cpu.grouped.context import LANES, GroupContext
from gpuanneal.native.compiler import inlined
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    load,
)
from gpuanneal.streams import GROUP_SWEEP


@inlined
def load_tile(context: GroupContext, tables: Any, memory: Any, tile: int, end: int) -> Any:
    """The `load` of the schedule's walker. The sweeps that follow leave the tile's energies out of date."""
    context.has_energies[tile] = 0
    return (tile, memory), tile + 1


@inlined
def seed_of(context: GroupContext, tile: int, layer: int, step: int, run: int) -> Any:
    """The state of JSF32 at the start of a run."""
    groups = load(context.samples.groups, tile * LANES, LANES)
    replicas = load(context.samples.replicas, tile * LANES, LANES) + layer
    return draw(context.plan.key0, context.plan.key1, GROUP_SWEEP, groups, replicas, step, run)


@inlined
def exchanged_halves(word: Any) -> Any:
    """The word of the second of two sites."""
    return word >> 16 | word << 16
