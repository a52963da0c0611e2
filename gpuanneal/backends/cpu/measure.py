"""One measurement, with the result of `reference.measure`. The lanes take places in pairs that share a graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpuanneal.backends import fixed
from gpuanneal.backends.cpu.state import PACK, Leg, MeasureTables, Run, State
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.gather import gather
from gpuanneal.native.simd import bit_lanes, count_up, filled, item, lane, lane_bits, load, minimum, set_item, where

# The scratch memory has a vector of each but the last, which has a bit for each lane at each site.
_A, _B, _TALLIES, _POWERS, _DIFFERS = 0, PACK, 2 * PACK, 3 * PACK, 5 * PACK


@compiled
def measure(leg: Leg, run: Run, tables: MeasureTables, memory: Any) -> None:
    team, watched, waiting, slot = run.rounds.team, run.rounds.watched, 0, 0
    for place in range(leg.begin, leg.end, 2 * team):
        first = item(run.rows, place)
        other = item(run.plan.slots, first)
        if waiting and (tables.spans[other, 0], tables.spans[other, 1]) != (
            tables.spans[slot, 0],
            tables.spans[slot, 1],
        ):
            _add(run, tables, slot, waiting, memory)
            waiting = 0
        slot, tally = other, first // (2 * team) * len(watched)
        for index in range(len(watched)):
            set_item(memory, _A + waiting, item(run.ladders.holders, first + watched[index]))
            set_item(memory, _B + waiting, item(run.ladders.holders, first + team + watched[index]))
            set_item(memory, _TALLIES + waiting, tally + index)
            waiting += 1
            if waiting == PACK:
                _add(run, tables, slot, waiting, memory)
                waiting = 0
    if waiting:
        _add(run, tables, slot, waiting, memory)


@compiled
def _add(run: Run, tables: MeasureTables, slot: int, count: int, memory: Any) -> None:
    """Measure the first so many lanes. All samples of a measured batch have the same size."""
    size, differs, lanes = run.state.cells.shape[1], memory[_DIFFERS:], minimum(count_up(PACK), count - 1)
    for site in range(size):
        set_item(differs, site, 0)
    a, b = gather(memory, lanes + _A), gather(memory, lanes + _B)
    down_a, down_b = _mark_down(run.state, a, differs), _mark_down(run.state, b, differs)
    differing = links = filled(a, 0)
    for site in range(size):
        differing = where(bit_lanes(item(differs, site), PACK), differing + 1, differing)
    for edge in range(tables.spans[slot, 0], tables.spans[slot, 1]):
        broken = item(differs, item(tables.edges, 2 * edge)) ^ item(differs, item(tables.edges, 2 * edge + 1))
        links = where(bit_lanes(broken, PACK), links + 1, links)
    powers = memory[_POWERS:_DIFFERS].view(np.float64)
    _wave_powers(run.rounds.waves, differs, powers)
    for index in range(count):
        tally, energies = item(memory, _TALLIES + index), run.state.energies
        sums, own, other = tables.sums[tally], item(energies, lane(a, index)), item(energies, lane(b, index))
        moment_a, moment_b = size - 2 * lane(down_a, index), size - 2 * lane(down_b, index)
        gap, overlap = float(own - other), float(size - 2 * lane(differing, index))
        sums[fixed.SUM_ENERGY] += own + other
        sums[fixed.SUM_GAP] += gap
        sums[fixed.SUM_GAP2] += gap * gap
        sums[fixed.SUM_MOMENT] += moment_a + moment_b
        sums[fixed.SUM_ABS_MOMENT] += abs(moment_a) + abs(moment_b)
        sums[fixed.SUM_Q2] += overlap * overlap
        sums[fixed.SUM_Q4] += (overlap * overlap) * (overlap * overlap)
        sums[fixed.SUM_LINKS] += lane(links, index)
        sums[fixed.SUM_WAVES] += powers[index]
        tables.histogram[tally, lane(differing, index) * run.rounds.bins // (size + 1)] += 1


@inlined
def _mark_down(state: State, rows: Any, differs: Any) -> Any:
    """Toggle each lane's bit at the sites where its spin is down, and count those. One pass serves a whole pack."""
    origins, bits = gather(state.origins, rows), gather(state.bits, rows)
    waiting, count = (1 << PACK) - 1, filled(rows, 0)
    while waiting:
        origin = lane(origins, trailing_zeros(waiting))
        probes = where(origins == origin, bits, 0)
        waiting &= ~lane_bits(origins == origin)
        for site in range(state.cells.shape[1]):
            down = probes & item(state.cells, origin + site) != 0
            count = where(down, count + 1, count)
            set_item(differs, site, item(differs, site) ^ lane_bits(down))
    return count


@inlined
def _wave_powers(waves: Any, differs: Any, powers: Any) -> None:
    """Waves come in twos, a cosine and a sine."""
    size = waves.shape[1]
    for index in range(PACK):
        powers[index] = 0
    for wave in range(0, len(waves), 2):
        cosine = sine = filled(load(differs, 0, PACK), 0)
        for site in range(size):
            here = bit_lanes(item(differs, site), PACK)
            cosine = where(here, cosine + item(waves, wave * size + site), cosine)
            sine = where(here, sine + item(waves, (wave + 1) * size + site), sine)
        for index in range(PACK):
            powers[index] += float(lane(cosine, index)) * float(lane(cosine, index))
            powers[index] += float(lane(sine, index)) * float(lane(sine, index))
