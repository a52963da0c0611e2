"""The shared Metropolis sweep, with the result of `reference.py`, and its energies.

The spins are bits, as in the multispin step, and each sample's local field is summed afresh. A site is updated in
every layer in turn, so that its couplings are read from memory once.

Each ΔE is first summed in 16 bits, which handles twice as many samples at a time. The few that come too close to
their threshold of acceptance are summed again in 32 bits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.kinds.spins.steps.grouped.cpu_context import BIT_UNIT, LANES, GroupContext, load_tile, seed_of
from gpuanneal.kinds.spins.steps.grouped.tables import RealTables, acceptance_of
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import (
    Vector,
    convert,
    filled,
    item,
    lane_any,
    lane_bits,
    load,
    maximum,
    minimum,
    store,
    view,
    where,
)
from gpuanneal.streams import RUN_SITES

_DROPPED_BITS = 15  # Or more. A ΔE has 29 bits, and the rest must fit 15 bits along with the rounding errors.
_MOST_DEGREE = 1 << 13
_HALF_WORD = 16

_HALVES = 2 * LANES


class CoarseTables(NamedTuple):
    """The couplings of the shared Metropolis sweep rounded to 16 bits, which give a quick estimate of each ΔE.

    A flip's allowance is the βΔE below which its random number accepts it. If the estimate is further than the margin
    from the scaled allowance, the flip is decided. Otherwise the `exact` 32-bit terms decide it.
    """

    exact: RealTables
    terms: NDArray[np.int16]  # [tile, row, bit, lane, half]: the upper half is for that bit + 16
    scales: NDArray[np.float32]  # [stage or rung]: from an allowance to the coarse unit
    margins: NDArray[np.float32]
    acceptance: int


def coarse_tables(batch: Batch, columns: Columns, exact: RealTables) -> CoarseTables:
    shifts = np.array([model.shift for model in batch.models])
    dropped = shifts - shifts.min() + _DROPPED_BITS
    halves = (exact.terms >> columns.tiled(np.minimum(dropped - 1, 31).astype(np.int32)[columns.slots])[:, None]) + 1
    halves >>= 1
    terms = aligned(np.zeros((*halves.shape[:2], min(columns.bits, _HALF_WORD), columns.lanes, 2), np.int16))
    terms[..., 0] = halves[:, :, :_HALF_WORD]
    terms[:, :, : max(columns.bits - _HALF_WORD, 0), :, 1] = halves[:, :, _HALF_WORD:]

    # At β = 0, or where a scaled β was clipped, the samples have no one scale. Then every flip is in doubt.
    coarse_betas = np.ldexp(batch.plan.scaled_betas.astype(np.float64), np.minimum(dropped, 200)[:, None])
    beta = coarse_betas[0]
    degree = columns.graph.degree
    has_scale = (coarse_betas == beta).all(axis=0) & (beta > 1e-20) & (beta < 1e20) & (degree <= _MOST_DEGREE)
    scales = has_scale / np.where(has_scale, beta, 1)
    # Each term is off by up to half a unit, and the limit by one, and a little for the floats.
    margins = np.where(has_scale, (degree + 2) / 2 + 1.1, 1e9)
    return CoarseTables(exact, terms, scales.astype(np.float32), margins.astype(np.float32), acceptance_of(batch))


class Site(NamedTuple):
    """The inputs to the ΔE of flipping one site, in one replica of many multispin-coded samples.

    `differences` has a bit for each sample: whether the spin is down, then whether each neighbour differs from it.
    Those from `first` to `stop` select among the site's field and couplings, which start at `row` of the table.
    """

    differences: Ints
    first: int
    stop: int
    row: int


@inlined
def _store_differences(differences: Ints, spins: Ints, down: Vector, offsets: Ints, start: int, stop: int) -> None:
    """Store in `differences` the bit masks that select which field and couplings enter the ΔE of flipping a site.

    Each has a bit for each sample: first whether the spin is `down`, then whether each neighbour differs from it.
    """
    store(differences, 0, down)
    for entry in range(start, stop):
        store(differences, (entry - start + 1) * LANES, down ^ load(spins, item(offsets, entry), LANES))


def _summer(lanes: int) -> Callable[..., tuple[Vector, ...]]:
    """Build a function that sums the couplings which bit masks select, for a site's ΔE in four samples at a time.

    It works on SIMD vectors of this many `lanes`.
    """

    @inlined
    def sums(
        words: NDArray[np.integer],
        first: int,
        stop: int,
        terms: NDArray[np.integer],
        at: int,
        row_length: int,
        bit: int,
    ) -> tuple[Vector, ...]:
        """Sum a site's field and couplings (`terms`) where their bit masks (`words`) are set, for four samples.

        The samples are the four bits from `bit` on. Word i selects the terms that start at `at` + i * `row_length`.
        """
        a = b = c = d = filled(load(words, 0, lanes), 0)
        mask = filled(a, 1 << bit)
        for index in range(first, stop):
            word = load(words, index * lanes, lanes)
            row = at + index * row_length
            a += where(word & mask == 0, 0, load(terms, row, lanes))
            b += where(word & mask << 1 == 0, 0, load(terms, row + lanes, lanes))
            c += where(word & mask << 2 == 0, 0, load(terms, row + 2 * lanes, lanes))
            d += where(word & mask << 3 == 0, 0, load(terms, row + 3 * lanes, lanes))
        return a, b, c, d

    return sums


_sums = _summer(LANES)
_coarse_sums = _summer(_HALVES)


@inlined
def _coarse_flips(site: Site, coarse: NDArray[np.int16], low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """Estimate the ΔE of flipping `site` in 16 bits, and return bit masks of the samples below `low` and below `high`.

    The first surely flip. Those that are only in the second need their exact ΔE.
    """
    bits = coarse.shape[1]
    halves = site.differences.view(np.int16)
    surely = perhaps = filled(low, 0)
    for bit in range(bits - BIT_UNIT, -1, -BIT_UNIT):
        at = (site.row * bits + bit) * _HALVES
        lost = _coarse_sums(halves, site.first, site.stop, coarse, at + bits * _HALVES, bits * _HALVES, bit)
        for unit in range(BIT_UNIT - 1, -1, -1):
            delta = load(coarse, at + unit * _HALVES, _HALVES) - lost[unit]
            surely = surely + surely - where(delta < low, filled(low, -1), 0)
            perhaps = perhaps + perhaps - where(delta < high, filled(low, -1), 0)
    return view(surely, np.int32), view(perhaps, np.int32)


@inlined
def _in_both_halves(values: Vector) -> Vector:
    clipped = convert(maximum(minimum(values, 32767.0), -32767.0), np.int32)
    return view(clipped << 16 | clipped & 0xFFFF, np.int16)


@compiled
def _settled(
    site: Site, terms: Ints, scaled_betas: NDArray[np.float32], allowed: Vector, taken: Vector, doubtful: Vector
) -> Vector:
    """Decide by the exact ΔE the flips that its 16-bit estimate left `doubtful`, and add those accepted to `taken`.

    Both are masks with a bit for each sample. The new mask is returned.
    """
    bits = terms.shape[1]
    wanted = lane_any(doubtful)
    for bit in range(0, bits, BIT_UNIT):
        if wanted >> bit & (1 << BIT_UNIT) - 1:
            at = (site.row * bits + bit) * LANES
            lost = _sums(site.differences, site.first, site.stop, terms, at + bits * LANES, bits * LANES, bit)
            for unit in range(BIT_UNIT):
                delta = load(terms, at + unit * LANES, LANES) - lost[unit]
                is_taken = is_allowed(delta, load(scaled_betas, (bit + unit) * LANES, LANES), allowed)
                taken |= where(is_taken, 1 << bit + unit, 0)
    return taken


@inlined
def _sweep_run(context: GroupContext, tables: CoarseTables, tile: int, stage: int, run: int, memory: Ints) -> None:
    """Offer a Metropolis flip at each site of one `run` (a stretch of the sweep), in all the replicas of a `tile`.

    A tile is one SIMD vector of multispin-coded samples. `memory` has each replica's random thresholds of βΔE, and then
    room for a site's bit masks.
    """
    order = context.order
    layers = context.state.spins[tile]
    rungs = context.cycle.set_size if context.cycle.swap_every else 1
    differences = memory[len(layers) * RUN_SITES * LANES :]
    first_position = item(order.run_starts, run)
    for position in range(first_position, item(order.run_starts, run + 1)):
        start = item(order.starts, position)
        stop = item(order.starts, position + 1)
        rung = 0
        for index in range(len(layers)):
            spins = layers[index]
            down = load(spins, position * LANES, LANES)
            _store_differences(differences, spins, down, context.offsets, start, stop)
            allowed = load(memory, (index * RUN_SITES + position - first_position) * LANES, LANES)
            site = Site(differences, 0 if tables.exact.has_fields else 1, stop - start + 1, start + 2 * position)
            limit = view(allowed, np.float32) * item(tables.scales, stage + rung)
            margin = item(tables.margins, stage + rung)
            taken, perhaps = _coarse_flips(
                site, tables.terms[tile], _in_both_halves(limit - margin), _in_both_halves(limit + margin)
            )
            if lane_bits(taken != perhaps):
                scaled_betas = context.samples.scaled_betas[tile, stage + rung]
                taken = _settled(site, tables.exact.terms[tile], scaled_betas, allowed, taken, taken ^ perhaps)
            store(spins, position * LANES, down ^ (taken & load(context.state.running[tile], index * LANES, LANES)))
            rung = rung + 1 if rung + 1 < rungs else 0


@inlined
def _sweep(context: GroupContext, tables: CoarseTables, loaded: tuple[int, Ints], steps: Steps) -> None:
    tile, memory = loaded
    run_starts = context.order.run_starts
    for step in range(steps.first, steps.last):
        for run in range(len(run_starts) - 1):
            sites = item(run_starts, run + 1) - item(run_starts, run)
            for index in range(context.state.spins.shape[1]):
                seed = seed_of(context, tile, index, step, run)
                store_allowances(memory[index * RUN_SITES * LANES :], LANES, sites, seed, tables.acceptance)
            _sweep_run(context, tables, tile, steps.stage, run, memory)


_sweep = walker(load_tile, _sweep)


@routine
def sweep(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take Metropolis sweeps of samples that share their random numbers."""
    _sweep(todo, context, tables, memory)


@inlined
def _add_half(energies: NDArray[np.int64], bit: int, terms: Vector) -> None:
    store(energies, bit * LANES, load(energies, bit * LANES, LANES) + convert(terms >> 1, np.int64))


@inlined
def _add_terms(energies: NDArray[np.int64], differences: Ints, first: int, stop: int, terms: Ints, row: int) -> None:
    """Add a site's field or couplings to the `energies` of samples where its spin is down or a neighbour differs.

    `differences` has those bit masks, from `first` to `stop`. The `terms` are 4 h and 4 J, so half of each is added.
    """
    bits = terms.shape[1]
    for bit in range(0, bits, BIT_UNIT):
        sums = _sums(differences, first, stop, terms, ((row + 1) * bits + bit) * LANES, bits * LANES, bit)
        _add_half(energies, bit, sums[0])
        _add_half(energies, bit + 1, sums[1])
        _add_half(energies, bit + 2, sums[2])
        _add_half(energies, bit + 3, sums[3])


@routine
def update_energies(todo: StepRange, context: GroupContext, tables: RealTables, differences: Ints) -> None:
    """Recompute the energies of multispin-coded replicas with real couplings, unless they are up to date.

    The energy is that with all spins up, plus 2 h for each down spin, plus 2 J for each link whose spins differ.
    """
    state = context.state
    order = context.order
    for tile in range(todo.begin, todo.end):
        if context.has_energies[tile]:
            continue
        for index in range(state.spins.shape[1]):
            for at in range(0, state.energies.shape[2] * LANES, LANES):
                store(state.energies[tile, index], at, load(tables.up_energies[tile], at, LANES))
        for position in range(len(order.sites)):
            start = item(order.starts, position)
            later = item(order.later_starts, position)
            stop = item(order.starts, position + 1)
            if later == stop and not tables.has_fields:
                continue
            for index in range(state.spins.shape[1]):
                spins = state.spins[tile, index]
                energies = state.energies[tile, index]
                row = start + 2 * position
                _store_differences(
                    differences, spins, load(spins, position * LANES, LANES), context.offsets, start, stop
                )
                if tables.has_fields:
                    _add_terms(energies, differences, 0, 1, tables.terms[tile], row)
                if later < stop:
                    _add_terms(energies, differences, later - start + 1, stop - start + 1, tables.terms[tile], row)
        context.has_energies[tile] = 1
