"""Full KMC for spins. A replica's words are its list of candidates as they lie, so they go in the lanes."""

from __future__ import annotations

from typing import Any

from gpuanneal.backends.cpu.choice import Address, advance_clock, choose, jump_word, scratch_in
from gpuanneal.backends.cpu.lanes import flip_energy, record
from gpuanneal.backends.cpu.rates import is_recorded, next_pause
from gpuanneal.backends.cpu.state import Context, StepRange
from gpuanneal.models.spins import SpinTables
from gpuanneal.native.compiler import compiled
from gpuanneal.native.simd import item, set_item


@compiled
def advance(todo: StepRange, context: Context, tables: SpinTables, memory: Any) -> None:
    state = context.state
    plan = context.plan
    scratch = scratch_in(memory, context.settings.candidates)
    for row in context.rows[todo.begin : todo.end]:
        slot = plan.slots[row]
        words = state.cells[row]
        stage = todo.stage
        address = Address(plan.problems[slot], plan.replicas[row])
        for step in range(todo.first, todo.last):
            stage = next_pause(plan, step, todo.last, stage)[0]
            for site in range(len(words)):
                set_item(scratch.deltas, site, flip_energy(item(words, site)))
            word = jump_word(plan, address, step, step == todo.first, scratch.jumps)
            winner, rate = choose(context.settings, plan.scaled_betas[slot, stage], word, scratch, True)
            advance_clock(state.clocks[row], plan, address, step, rate, state.energies[row])
            if winner >= 0:
                state.energies[row] += item(scratch.deltas, winner)
                sign = 2 * (item(words, winner) & 1) - 1
                for entry in range(tables.row_starts[slot, winner], tables.row_starts[slot, winner + 1]):
                    other = item(tables.sites, entry)
                    set_item(words, other, item(words, other) + sign * item(tables.increments, entry))
            if is_recorded(plan, step + 1):
                record(state, row)
