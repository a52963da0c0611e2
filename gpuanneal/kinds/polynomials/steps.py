"""The compiled KMC and Metropolis steps of spins, specialised with the flip of a polynomial."""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.state import LANES, Context, StepRange
from gpuanneal.kinds.polynomials.flips import flip_site
from gpuanneal.kinds.polynomials.tables import TermTables
from gpuanneal.kinds.spins.cpu.kmc import kmc_with
from gpuanneal.kinds.spins.cpu.lanes import Lanes, Scratch
from gpuanneal.kinds.spins.cpu.metropolis import sweeps_with
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import Vector, item, lane_bits, store, trailing_zeros


@compiled
def _flip_lanes(words: Ints, tables: TermTables, flips: Ints, waiting: int) -> None:
    while waiting:
        index = trailing_zeros(waiting)
        waiting &= waiting - 1
        flip_site(words, item(flips, index), item(flips, LANES + index), tables, item(flips, 2 * LANES + index))


@inlined
def _flip(words: Ints, tables: TermTables, lanes: Lanes, cells: Vector, moves: Vector, scratch: Scratch) -> None:
    store(scratch.flips, 0, lanes.origins)
    store(scratch.flips, LANES, cells - lanes.origins)
    store(scratch.flips, 2 * LANES, lanes.slots)
    _flip_lanes(words, tables, scratch.flips, lane_bits(moves) & ((1 << lanes.used) - 1))


_kmc = kmc_with(_flip, may_bar=True)


@routine
def kmc(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps of polynomials."""
    _kmc(todo, context, tables, memory)


_sweeps = sweeps_with(_flip)


@routine
def sweeps(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take Metropolis sweeps of polynomials."""
    _sweeps(todo, context, tables, memory)
