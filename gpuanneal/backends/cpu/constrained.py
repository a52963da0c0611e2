"""The KMC step for models with constraints. One replica's candidates are weighed in the vector lanes."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.cpu.choice import Address, choose, draw_words, jump_word, scratch_in
from gpuanneal.backends.cpu.rates import is_recorded, next_pause
from gpuanneal.backends.cpu.state import Context, StepRange
from gpuanneal.models.constrained import (
    ADAPT_MASK,
    DRIFT_SHIFT,
    FALL_SHIFT,
    LEAST_WEIGHT,
    MOST_DELTA,
    MOST_WEIGHT,
    RISE_SHIFT,
    ROWS_AT,
    ConstrainedTables,
)
from gpuanneal.models.constrained_cells import Replica, apply, excess, replica_of
from gpuanneal.models.constrained_moves import LANES, changes_of, proposed
from gpuanneal.models.constrained_tables import ROW_FIELDS, ROW_IS_HARD
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import store_block
from gpuanneal.native.simd import convert, item, load, maximum, minimum, set_item, store, view
from gpuanneal.streams import CHOICE


@compiled
def advance(todo: StepRange, context: Context, tables: ConstrainedTables, memory: Any) -> None:
    state = context.state
    plan = context.plan
    candidates = context.settings.candidates
    scratch = scratch_in(memory, candidates)
    for row in context.rows[todo.begin : todo.end]:
        slot = plan.slots[row]
        replica = replica_of(tables.packed[tables.starts[slot] :], state.cells[row])
        address = Address(plan.problems[slot], plan.replicas[row])
        stage = todo.stage
        for step in range(todo.first, todo.last):
            stage = next_pause(plan, step, todo.last, stage)[0]
            words = draw_words(plan, address, CHOICE, step, step == todo.first, candidates, scratch)
            for at in range(0, candidates, LANES):
                moves = proposed(replica, view(load(scratch.words, words + at, LANES), np.uint32))
                objective, penalty = changes_of(replica, moves, candidates - at)
                store(
                    scratch.deltas,
                    at,
                    convert(maximum(minimum(objective + penalty, MOST_DELTA), -MOST_DELTA), np.int32),
                )
                store_block(scratch.moves, at, scratch.span, moves)
            word = jump_word(plan, address, step, step == todo.first, scratch.jumps)
            winner = choose(context.settings, plan.scaled_betas[slot, stage], word, scratch, False)[0]
            if winner >= 0:
                move = scratch.moves[winner:]
                value = item(move, 3 * scratch.span)
                state.energies[row] += apply(replica, item(move, 0), item(move, scratch.span), value)
            if (step + 1) & item(replica.packed, ADAPT_MASK) == 0:
                _adapt(replica)
            if state.energies[row] < state.best_energies[row] and is_recorded(plan, step + 1):
                state.best_energies[row] = state.energies[row]
                for place in range(replica.fields):
                    state.best_states[row, place] = replica.cells[place]


@inlined
def _adapt(replica: Replica) -> None:
    packed = replica.packed
    cells = replica.cells
    short = item(cells, replica.counts)
    fall = DRIFT_SHIFT if short + item(cells, replica.counts + 1) else FALL_SHIFT
    _adapt_weight(replica, replica.weights, short > 0, fall)
    for row in range(replica.counts - replica.sums):
        at = item(packed, ROWS_AT) + ROW_FIELDS * row
        if item(packed, at + ROW_IS_HARD):
            is_broken = excess(packed, at, item(cells, replica.sums + row)) > 0
            _adapt_weight(replica, replica.weights + 1 + row, is_broken, fall)


@inlined
def _adapt_weight(replica: Replica, place: int, is_broken: bool, fall: int) -> None:
    weight = item(replica.cells, place)
    weight += (weight >> RISE_SHIFT) + 1 if is_broken else -(weight >> fall)
    set_item(replica.cells, place, min(max(weight, item(replica.packed, LEAST_WEIGHT)), MOST_WEIGHT))
