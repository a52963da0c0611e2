"""Ground states of a small graph by trying every state. Its couplings are held as a dense matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.search.weighted_graph import Graph, matrix_of
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import allocating_routine, compiled, inlined
from gpuanneal.native.simd import item, load, minimum, set_item, store
from gpuanneal.native.threads import Threads

LANE_SPINS = 5  # Enumeration gives each state of this many first spins a SIMD lane.
ROW_SPINS = 8  # It gives each state of this many next spins a row of its table of energies.

_LANES = 1 << LANE_SPINS
_ROWS = 1 << ROW_SPINS

SECONDS_A_STATE = 1.3e-10
TABLED_SPINS = LANE_SPINS + ROW_SPINS

_OUTER_STATES_AT_ONCE = 1 << 12


def enumerated(graph: Graph, threads: Threads, abort: NDArray[np.int32]) -> Spins | None:
    """Find a ground state by trying every state in which the last spin is up. Return None if `abort` is set."""
    size = len(graph.spins)
    padded = max(size, TABLED_SPINS + 1)
    weights = matrix_of(graph, padded)
    energies = _tabulate(weights)
    outer_states = 1 << padded - 1 - TABLED_SPINS

    def best_from(first: int) -> tuple[float, int]:
        last = min(first + _OUTER_STATES_AT_ONCE, outer_states)
        return _enumerate_states(first, last, weights, energies, energies.min(), abort)

    _, state = min(threads.map(best_from, range(0, outer_states, _OUTER_STATES_AT_ONCE)))
    return None if abort[0] else (1 - 2 * (state >> np.arange(size) & 1)).astype(np.int8)


@inlined
def _fill_sums(sums: Floats, start: int, terms: Floats, first: int, count: int) -> None:
    """Set sums[start + state] to Σ s_i terms[first + i], for every state of `count` spins.

    Bit i of a state is set if spin i is down.
    """
    total = 0.0
    for spin in range(count):
        total += terms[first + spin]
    set_item(sums, start, total)
    for spin in range(count):
        change = 2 * terms[first + spin]
        for state in range(1 << spin):
            set_item(sums, start + (1 << spin) + state, item(sums, start + state) - change)


@allocating_routine
def _tabulate(weights: Floats) -> Floats:
    """Return the energy of every state of the first `TABLED_SPINS` spins, ignoring all other spins."""
    energies = np.empty(1 << TABLED_SPINS, np.float64)
    energies[0] = 0.0
    for spin in range(TABLED_SPINS):
        half = 1 << spin
        _fill_sums(energies, half, weights[spin], 0, spin)
        for state in range(half):
            field = item(energies, half + state)
            set_item(energies, half + state, item(energies, state) + field)
            set_item(energies, state, item(energies, state) - field)
    return energies


@allocating_routine
def _enumerate_states(
    first: int, last: int, weights: Floats, energies: Floats, floor: float, abort: Ints
) -> tuple[float, int]:
    """Try every state of the tabulated spins with each state of the others from `first` to `last`.

    Return the least energy and its state. Each energy is summed afresh, so no rounding error builds up. A state of the
    others is skipped if it would lose even with the table's `floor` and with every field satisfied.
    """
    fields = np.empty(_ROWS, np.float64)
    of_lanes = np.empty(_LANES, np.float64)
    of_rows = np.empty(_ROWS, np.float64)
    lowest, best = np.inf, 0
    for outer in range(first, last):
        if abort[0]:
            break
        outer_energy = 0.0
        fields[: len(weights)] = 0.0
        for spin in range(len(weights) - 1, TABLED_SPINS - 1, -1):
            sign = 1 - 2 * (outer >> spin - TABLED_SPINS & 1)
            outer_energy += sign * fields[spin]
            row = weights[spin]
            for other in range(spin):
                fields[other] -= sign * row[other]
        bound = floor + outer_energy
        for spin in range(TABLED_SPINS):
            bound -= abs(fields[spin])
        if bound >= lowest:
            continue
        _fill_sums(of_lanes, 0, fields, 0, LANE_SPINS)
        _fill_sums(of_rows, 0, fields, LANE_SPINS, ROW_SPINS)

        least = load(energies, 0, _LANES) + item(of_rows, 0)
        for row_state in range(1, _ROWS):
            least = minimum(least, load(energies, row_state * _LANES, _LANES) + item(of_rows, row_state))
        store(fields, 0, least + load(of_lanes, 0, _LANES) + outer_energy)
        for lane_state in range(_LANES):
            if fields[lane_state] < lowest:
                lowest = fields[lane_state]
                best = outer << TABLED_SPINS | _best_row(energies, of_rows, lane_state) << LANE_SPINS | lane_state
    return lowest, best


@compiled
def _best_row(energies: Floats, of_rows: Floats, lane_state: int) -> int:
    best = 0
    for row in range(_ROWS):
        if energies[row * _LANES + lane_state] + of_rows[row] < energies[best * _LANES + lane_state] + of_rows[best]:
            best = row
    return best
