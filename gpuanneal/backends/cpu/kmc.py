"""KMC with one replica's candidates in the vector lanes. `kernels/kmc.cuh` is the GPU's version.

The replica and its tables then stay in the nearest caches, and a single replica runs at full speed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.cpu.choice import Address, Scratch, advance_clock, choose, jump_word, scratch_in
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import CANDIDATE_LANES, Context
from gpuanneal.native.compiler import inlined, spliced


class _Loaded(NamedTuple):
    row: int
    slot: int
    address: Address
    replica: object
    scratch: Scratch


@inlined
def _nothing(replica: object, step: int) -> None:
    """Do nothing. This is the default `after_step`."""


def kmc_walker(
    load: Callable[..., object],
    propose: Callable[..., object],
    apply: Callable[..., int],
    record: Callable[..., object],
    after_step: Callable[..., object] = _nothing,
    timed: bool = False,
) -> Callable[..., None]:
    """Build the compiled KMC routine for one kind of problem from its inlined functions.

    Args:
        load: `(context, tables, slot, row, scratch)` returns the replica of a row.
        propose: `(replica, context, address, step, resumed, scratch)` puts each candidate's ΔE in `scratch.deltas`.
        apply: `(replica, step, winner, scratch)` makes a candidate's move, and returns the change of energy.
        record: `(replica, best_state)` copies the state out.
        after_step: `(replica, step)` comes after every step, whether or not it moved.
        timed: Whether each replica keeps the clock of full KMC.
    """

    @inlined
    def load_row(
        context: Context, tables: object, memory: NDArray[np.int32], place: int, end: int
    ) -> tuple[_Loaded, int]:
        plan = context.plan
        row = context.rows[place]
        slot = plan.slots[row]
        # The uniform moves of full KMC start where the local ones end, and so may overhang by a vector.
        scratch = scratch_in(memory, context.settings.candidates + (CANDIDATE_LANES if timed else 0))
        address = Address(plan.problems[slot], plan.replicas[row])
        return _Loaded(row, slot, address, load(context, tables, slot, row, scratch), scratch), place + 1

    @spliced
    def take_steps(context: Context, tables: object, loaded: _Loaded, steps: Steps) -> None:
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
    def record_if_best(context: Context, tables: object, loaded: _Loaded) -> None:
        state = context.state
        if state.energies[loaded.row] < state.best_energies[loaded.row]:
            state.best_energies[loaded.row] = state.energies[loaded.row]
            record(loaded.replica, state.best_states[loaded.row])

    return walker(load_row, take_steps, record_if_best)
