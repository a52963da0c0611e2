"""What the sweeps of both grouped steps share: their stages and their random words."""

from __future__ import annotations

from typing import Any

from gpuanneal.backends.cpu.grouped.context import LANES, GroupContext
from gpuanneal.native.compiler import inlined
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    item,
    load,
)
from gpuanneal.streams import GROUP_SWEEP


@inlined
def stage_of(context: GroupContext, step: int, earlier: int) -> int:
    """The stage of a step, which is not before an earlier one."""
    while item(context.plan.stage_ends, earlier) <= step:
        earlier += 1
    return earlier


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
