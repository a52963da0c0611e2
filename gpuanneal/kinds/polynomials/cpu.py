"""The steps and the operations for polynomials on the CPU: those of spins, with the flip of a polynomial."""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.ensemble import in_layout
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import LANES, Context, StepRange
from gpuanneal.backends.steps import CORRELATION, MEASUREMENT, SWAP, KmcStep, StepKind
from gpuanneal.kinds.polynomials.flips import TermTables, flip_site
from gpuanneal.kinds.polynomials.polynomial_model import stack
from gpuanneal.kinds.spins import cpu as spins
from gpuanneal.kinds.spins.steps.flips import Lanes, Scratch, WordRows
from gpuanneal.kinds.spins.steps.kmc.cpu import kmc_with
from gpuanneal.kinds.spins.steps.metropolis.cpu import sweeps_with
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


def _rows(batch: Batch) -> Layout:
    step, candidates = (kmc, batch.step.candidates) if isinstance(batch.step, KmcStep) else (sweeps, 0)
    return WordRows(batch, step, candidates, stack(batch.models, batch.width))


STEPS = dict.fromkeys((StepKind.KMC, StepKind.METROPOLIS), in_layout(_rows))
OPERATIONS = {name: spins.OPERATIONS[name] for name in (SWAP, MEASUREMENT, CORRELATION)}
