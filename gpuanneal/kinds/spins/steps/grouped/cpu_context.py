"""What the compiled routines of both grouped steps share: their arguments, their tiles and their random words.

In their `StepRange`, `begin` and `end` count tiles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Plan
from gpuanneal.backends.steps import CycleShape
from gpuanneal.kinds.spins.shared_graph import SweepOrder
from gpuanneal.kinds.spins.steps.grouped.tables import GroupState, SampleTables
from gpuanneal.native.compiler import inlined
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import Vector, load
from gpuanneal.streams import BLOCK_GROUPS, GROUP_SIZE, GROUP_SWEEP

LANES = BLOCK_GROUPS
COUNTS = GROUP_SIZE * LANES  # The length of an array with a count for each bit of each lane.
CHUNK = 248  # Words that are counted at a time: a multiple of 8, and a count fits a byte.


class GroupContext(NamedTuple):
    """The arguments common to the compiled multispin and shared Metropolis routines: spins, graph and schedule."""

    state: GroupState
    samples: SampleTables
    order: SweepOrder
    offsets: NDArray[np.int32]  # [entry] -> where the neighbour's vector is in a layer
    wavefront: NDArray[np.int32]  # [visit] -> sweep, run. See `SharedGraph.wavefront`.
    end_offsets: NDArray[np.int32]  # [link, side] -> the same for each end of a link
    plan: Plan
    cycle: CycleShape
    has_energies: NDArray[np.int8]  # [tile]: whether its stored energies are up to date
    counted_links: Ints  # The same as `samples.linked`, or empty in each tile if every sample has every link.


@inlined
def load_tile(context: GroupContext, tables: object, memory: Ints, tile: int, end: int) -> tuple[tuple[int, Ints], int]:
    """Select one `tile` (a SIMD vector of multispin-coded samples) to sweep, and return it with the next tile's index.

    This is the `load` of `schedule.walker`. It marks the tile's energies as out of date, since sweeps do not update
    them.
    """
    context.has_energies[tile] = 0
    return (tile, memory), tile + 1


@inlined
def seed_of(context: GroupContext, tile: int, layer: int, step: int, run: int) -> tuple[Vector, ...]:
    """Draw the Philox block that seeds the fast generator JSF32 for one `run` of consecutive sites in sweep `step`.

    `tile` selects a SIMD vector of multispin-coded samples, and `layer` one replica of them.
    """
    groups = load(context.samples.groups, tile * LANES, LANES)
    replicas = load(context.samples.replicas, tile * LANES, LANES) + layer
    return draw(context.plan.key0, context.plan.key1, GROUP_SWEEP, groups, replicas, step, run)


@inlined
def exchanged_halves(word: Vector) -> Vector:
    """Rotate a random `word` by 16 bits, so that it can serve a second site."""
    return word >> 16 | word << 16
