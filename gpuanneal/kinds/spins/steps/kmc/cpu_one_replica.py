"""The KMC steps that run one replica at a time, with its candidates in the SIMD lanes.

Full KMC has many candidates, so it always runs this way. KMC does so when there are too few replicas to fill the lanes.
"""

from __future__ import annotations

from typing import NamedTuple

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.choice import Address, Scratch, draw_words
from gpuanneal.backends.cpu.kmc import kmc_walker
from gpuanneal.backends.cpu.layouts import Layout, scratch_for_choice
from gpuanneal.backends.cpu.state import NARROW, Context, StepRange
from gpuanneal.kinds.spins.spin_model import SpinTables
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.flips import STIRS, WordRows, add_row, copy_spins, flip_energy
from gpuanneal.native.compiler import Routine, inlined, routine
from gpuanneal.native.gather import gather_at
from gpuanneal.native.philox import below
from gpuanneal.native.simd import item, load, set_item, store
from gpuanneal.streams import SITE


class _Replica(NamedTuple):
    words: Ints
    size: int
    row_starts: Ints
    tables: SpinTables


@inlined
def _load(context: Context, tables: SpinTables, slot: int, row: int, scratch: Scratch) -> _Replica:
    return _Replica(context.state.cells[row], context.plan.sizes[slot], tables.row_starts[slot], tables)


@inlined
def _propose_all(
    replica: _Replica, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch
) -> None:
    for site in range(len(replica.words)):
        set_item(scratch.deltas, site, flip_energy(item(replica.words, site)))


@inlined
def _propose_drawn(
    replica: _Replica, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch
) -> None:
    """Draw the random sites that a KMC step may flip, and store their ΔE in `scratch.deltas`.

    To save random numbers, each serves four steps, multiplied by a different constant in each.
    """
    count = context.settings.candidates
    if step & 3 == 0 or resumed:
        draw_words(context.plan, address, SITE, step >> 2, resumed, count, scratch)
    drawn = (step >> 2 & 3) * scratch.span
    for at in range(0, count, NARROW):
        store(scratch.moves, at, below(load(scratch.words, drawn + at, NARROW) * STIRS[step & 3], replica.size))
    for at in range(0, count, NARROW):
        store(scratch.deltas, at, flip_energy(gather_at(replica.words, scratch.moves, at, NARROW)))


@inlined
def _flip(replica: _Replica, site: int) -> int:
    """Flip a spin, and return the change of energy."""
    word = item(replica.words, site)
    start, stop = item(replica.row_starts, site), item(replica.row_starts, site + 1)
    add_row(replica.words, 0, replica.size, replica.tables, start, stop, 2 * (word & 1) - 1)
    return int(flip_energy(word))


@inlined
def _apply_any(replica: _Replica, step: int, winner: int, scratch: Scratch) -> int:
    return _flip(replica, winner)


@inlined
def _apply_drawn(replica: _Replica, step: int, winner: int, scratch: Scratch) -> int:
    return _flip(replica, item(scratch.moves, winner))


@inlined
def _record(replica: _Replica, best: Spins) -> None:
    copy_spins(replica.words, best)


_advance_full = kmc_walker(_load, _propose_all, _apply_any, _record, timed=True)


@routine
def advance_full(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take steps of full KMC, in which every flip is a candidate."""
    _advance_full(todo, context, tables, memory)


_advance_one = kmc_walker(_load, _propose_drawn, _apply_drawn, _record)


@routine
def advance_one(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps with one replica's candidates in the vector lanes."""
    _advance_one(todo, context, tables, memory)


def all_flips(batch: Batch) -> Layout:
    return one_by_one(batch, advance_full)


def one_by_one(batch: Batch, routine: Routine) -> Layout:
    layout = WordRows(batch, routine, candidates=0)
    layout.scratch = scratch_for_choice(batch)
    layout.chunk_rows = batch.cycle.coupled_rows
    return layout
