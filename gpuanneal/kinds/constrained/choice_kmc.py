"""The KMC step with moves between choices. One replica's candidate moves are evaluated in the SIMD lanes."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.choice import Address, Scratch, draw_words
from gpuanneal.backends.cpu.kmc import kmc_walker
from gpuanneal.backends.cpu.state import Context, StepRange
from gpuanneal.kinds.constrained.choice_moves import LANES, Replica, apply, changes_of, proposed, replica_of
from gpuanneal.kinds.constrained.packing import ADAPT_MASK, ROW_FIELDS, ROW_IS_HARD, ROWS_AT, BatchTables, excess
from gpuanneal.kinds.constrained.penalties import MOST_DELTA, adapted
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import store_block
from gpuanneal.native.simd import convert, item, load, maximum, minimum, set_item, store, view
from gpuanneal.streams import CHOICE


@inlined
def _load(context: Context, tables: BatchTables, slot: int, row: int, scratch: Scratch) -> Replica:
    return replica_of(tables.packed[tables.packed_starts[slot] :], context.state.cells[row])


@inlined
def _propose(replica: Replica, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    candidates = context.settings.candidates
    words = draw_words(context.plan, address, CHOICE, step, resumed, candidates, scratch)
    for at in range(0, candidates, LANES):
        moves = proposed(replica, view(load(scratch.words, words + at, LANES), np.uint32))
        objective, penalty = changes_of(replica, moves, candidates - at)
        store(scratch.deltas, at, convert(maximum(minimum(objective + penalty, MOST_DELTA), -MOST_DELTA), np.int32))
        store_block(scratch.moves, at, scratch.span, moves)


@inlined
def _apply(replica: Replica, step: int, winner: int, scratch: Scratch) -> int:
    move = scratch.moves[winner:]
    return apply(replica, item(move, 0), item(move, scratch.span), item(move, 3 * scratch.span))


@inlined
def _record(replica: Replica, best: Ints) -> None:
    for place in range(replica.fields):
        best[place] = replica.cells[place]


@inlined
def _adapt(replica: Replica, step: int) -> None:
    """Raise the penalty weights of the violated hard constraints and lower the others, once every few steps."""
    if (step + 1) & item(replica.packed, ADAPT_MASK):
        return
    packed = replica.packed
    cells = replica.cells
    short = item(cells, replica.counts)
    is_any_broken = short + item(cells, replica.counts + 1) > 0
    set_item(cells, replica.weights, adapted(packed, item(cells, replica.weights), short > 0, is_any_broken))
    for row in range(replica.counts - replica.sums):
        at = item(packed, ROWS_AT) + ROW_FIELDS * row
        if item(packed, at + ROW_IS_HARD):
            is_broken = excess(packed, at, item(cells, replica.sums + row)) > 0
            place = replica.weights + 1 + row
            set_item(cells, place, adapted(packed, item(cells, place), is_broken, is_any_broken))


_advance = kmc_walker(_load, _propose, _apply, _record, after_step=_adapt)


@routine
def advance(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps of constrained models."""
    _advance(todo, context, tables, memory)
