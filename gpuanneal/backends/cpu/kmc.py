"""KMC with one replica's candidates in the vector lanes. `kernels/kmc.cuh` is its twin.

The replica and its tables then stay in the nearest caches, and a single replica runs at full speed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from gpuanneal.backends.cpu.choice import Address, Scratch, advance_clock, choose, jump_word, scratch_in
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import CANDIDATE_LANES, Context
from gpuanneal.native.compiler import inlined


class _Loaded(NamedTuple):
    row: int
    slot: int
    address: Address
    replica: Any
    scratch: Scratch


@inlined
def _nothing(replica: Any, step: int) -> None:
    """For a replica that needs nothing between its steps."""


def kmc_walker(
    load: Any, propose: Any, apply: Any, record: Any, after_step: Any = _nothing, timed: bool = False
) -> Any:
    """The routine of a KMC step, made from the inlined functions of one kind of replica.

    Args:
        load: `(context, tables, slot, row, scratch)` returns the replica of a row.
        propose: `(replica, context, address, step, resumed, scratch)` puts each candidate's ΔE in `scratch.deltas`.
        apply: `(replica, step, winner, scratch)` makes a candidate's move, and returns the change of energy.
        record: `(replica, best_state)` copies the state out.
        after_step: `(replica, step)` comes after every step, whether or not it moved.
        timed: Whether each replica keeps the clock of full KMC.
    """

    @inlined
    def load_row(context: Context, tables: Any, memory: Any, place: int, end: int) -> Any:
        plan = context.plan
        row = context.rows[place]
        slot = plan.slots[row]
        # The uniform moves of full KMC start where the local ones end, and so may overhang by a vector.
        scratch = scratch_in(memory, context.settings.candidates + (CANDIDATE_LANES if timed else 0))
        address = Address(plan.problems[slot], plan.replicas[row])
        return _Loaded(row, slot, address, load(context, tables, slot, row, scratch), scratch), place + 1

    @inlined
    def take_steps(context: Context, tables: Any, loaded: _Loaded, steps: Steps) -> None:
        row, slot, address, replica, scratch = loaded
        state = context.state
        scaled_beta = context.plan.scaled_betas[slot, steps.stage + context.ladders.rungs[row]]
        for step in range(steps.first, steps.last):
            propose(replica, context, address, step, step == steps.resumed_at, scratch)
            word = jump_word(context.plan, address, step, step == steps.resumed_at, scratch.jumps)
            winner, rate = choose(context.settings, scaled_beta, word, scratch, timed)
            if timed:
                advance_clock(state.clocks[row], context.plan, address, step, rate, state.energies[row])
            if winner >= 0:
                state.energies[row] += apply(replica, step, winner, scratch)
            after_step(replica, step)

    @inlined
    def record_if_best(context: Context, tables: Any, loaded: _Loaded) -> None:
        state = context.state
        if state.energies[loaded.row] < state.best_energies[loaded.row]:
            state.best_energies[loaded.row] = state.energies[loaded.row]
            record(loaded.replica, state.best_states[loaded.row])

    return walker(load_row, take_steps, record_if_best)
