"""The shared Metropolis sweep, with the result of `reference.py`, and its energies.

The spins are bits, as in the multispin step, and each sample's local field is summed afresh. A SIMD vector has a
coupling of each sample in one word, so a neighbour's word is the mask that selects the couplings to subtract. A site is
updated in every layer in turn, so that its couplings are read from memory once.

Each ΔE is first summed in 16 bits, which handles twice as many samples at a time. The few that come too close to
their threshold of acceptance are summed again in 32 bits.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.kinds.spins.spin_model import FIELD_BITS
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.kinds.spins.steps.grouped.cpu_context import CHUNK, COUNTS, LANES, GroupContext, load_tile, seed_of
from gpuanneal.kinds.spins.steps.grouped.tables import Coefficients, acceptance_of
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.processor import register_lanes
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    convert,
    count_up,
    filled,
    item,
    lane_bits,
    load,
    maximum,
    minimum,
    opaque,
    set_item,
    store,
    trailing_zeros,
    view,
    where,
)
from gpuanneal.streams import GROUP_SIZE, RUN_SITES

_LARGEST = 32767  # In 16 bits.
_MOST_DEGREE = 1 << 13  # Beyond it, the rounding errors of a ΔE might not fit 16 bits.

# The sums take the part of a word whose 16-bit values fill a register. Parts that have no samples are skipped.
_WIDTH = 2 * register_lanes()
_PARTS = GROUP_SIZE // _WIDTH
_PART: Any = np.int32 if _PARTS == 1 else np.int16

Four: TypeAlias = tuple[Vector, Vector, Vector, Vector]  # A vector for each of four words.


class RealTables(NamedTuple):
    """The real-valued couplings and fields of many samples on one graph, both exact and rounded to 16 bits.

    In `exact`, each link has a row for J, and then each position has one for h unless all are zero. In `coarse`, each
    position has a row for the ΔE of its flip when all spins are up, and then one for 4 J to each neighbour.

    A flip's allowance is the βΔE below which its random number accepts it. If the coarse ΔE is further than the margin
    from the scaled allowance, the flip is decided. Otherwise the exact ΔE decides it.
    """

    exact: Ints  # [tile, row, lane, bit], as from `_by_word`
    coarse: NDArray[np.int16]  # The same.
    scaled_betas: NDArray[np.float32]  # The same, with a row for each stage or rung.
    scales: NDArray[np.float32]  # [stage or rung]: from an allowance to the coarse unit
    margins: NDArray[np.float32]
    up_energies: NDArray[np.int64]  # [tile, bit, lane]: with all spins up
    has_fields: bool
    safe_rows: int  # So many rows of `exact` can be added in 32 bits.
    acceptance: int


def _by_word(columns: Columns, values: NDArray[Any]) -> NDArray[Any]:
    """Rearrange `values` from [slot, row] to [tile, row, lane, bit], so that the samples of one word are adjacent.

    A vector always has `GROUP_SIZE` values, even if a word has fewer samples. So each tile ends with spare rows.
    """
    rows = values.shape[1]
    table = np.zeros((columns.tiles, rows + GROUP_SIZE // LANES, LANES * columns.bits), values.dtype)
    for tile, slots in enumerate(columns.slots.reshape(columns.tiles, -1)):
        table[tile, :rows] = values[slots].T
    return table


def real_tables(batch: Batch, columns: Columns) -> RealTables:
    graph, order = columns.graph, columns.graph.order
    couplings, fields, up_energies = Coefficients.of(batch, columns)
    exact = _by_word(columns, np.hstack([couplings, fields[:, order.sites]]) if len(fields) else couplings)

    # Each coupling puts a ΔE off by up to a quarter of a unit, the first row by half, and the floats by a little.
    error = min(graph.degree, _MOST_DEGREE) / 4 + 0.55
    unit = 2.0 ** (FIELD_BITS + 1) / (_LARGEST - 2 * error - 1)
    shifts = np.array([model.shift for model in batch.models])
    units = np.ldexp(unit, np.minimum(shifts - shifts.min(), 200))
    coarse = np.zeros((columns.tiles, 2 * graph.links + graph.size + GROUP_SIZE // LANES, exact.shape[2]), np.int16)
    can_round = graph.degree <= _MOST_DEGREE
    factors = _by_word(columns, can_round / units[:, None])
    _round_terms(coarse, exact, factors, len(fields) > 0, order.starts, order.entry_links)

    # At β = 0, or where the samples differ in β, they have no one scale. Then every flip is in doubt.
    coarse_betas = batch.plan.scaled_betas * units[:, None]
    beta = coarse_betas[0]
    has_scale = (coarse_betas == beta).all(axis=0) & (beta > 1e-20) & (beta < 1e20) & can_round
    return RealTables(
        exact=exact,
        coarse=coarse,
        scaled_betas=_by_word(columns, batch.plan.scaled_betas),
        scales=(has_scale / np.where(has_scale, beta, 1)).astype(np.float32),
        margins=np.where(has_scale, error, 1e9).astype(np.float32),
        up_energies=up_energies,
        has_fields=len(fields) > 0,
        safe_rows=min((2**31 - 1) // max(int(exact.max()), -int(exact.min()), 1), CHUNK),
        acceptance=acceptance_of(batch),
    )


@inlined
def _nearest(values: Vector) -> Vector:
    """Round float64 `values` of under 20 bits to the nearest 32-bit integers."""
    return convert(values + (2.0**20 + 0.5), np.int32) - 2**20


@routine
def _round_terms(
    coarse: NDArray[np.int16], exact: Ints, factors: Floats, has_fields: bool, starts: Ints, entry_links: Ints
) -> None:
    """Fill the table `coarse` of `RealTables` from `exact`, whose samples are scaled by their `factors`.

    A site's first row is summed from its rounded couplings, which halves their errors. A row may overflow, but no ΔE.
    """
    width = exact.shape[2]
    links = len(entry_links) // 2
    for tile in range(len(exact)):
        for position in range(len(starts) - 1):
            for place in range(0, width, LANES):
                factor = load(factors[tile], place, LANES)
                total = filled(factor, 0)
                if has_fields:
                    total = (
                        convert(load(exact[tile], (links + position) * width + place, LANES), np.float64) * factor * 2
                    )
                for entry in range(item(starts, position), item(starts, position + 1)):
                    coupling = load(exact[tile], item(entry_links, entry) * width + place, LANES)
                    term = _nearest(convert(coupling, np.float64) * factor * 4)
                    store(coarse[tile], (entry + position + 1) * width + place, convert(term, np.int16))
                    total += convert(term, np.float64) * 0.5
                first = (item(starts, position) + position) * width + place
                store(coarse[tile], first, convert(_nearest(total), np.int16))


class Site(NamedTuple):
    """A site's `position` in the sweep. Its neighbours are the entries from `start` to `stop`."""

    position: int
    start: int
    stop: int


@inlined
def _less(total: Vector, word: int, table: NDArray[np.integer], at: int) -> Vector:
    """Subtract the values from table[at] on from the `total` of those samples whose bit is set in `word`."""
    return where(bit_lanes(word, _WIDTH), total - load(table, at, _WIDTH), total)


@inlined
def _less_four(totals: Four, words: Ints, first: int, table: NDArray[np.integer], at: int, bits: int) -> Four:
    """Apply `_less` with one part of four `words`, from the part `first` on. Each has `bits` values in `table`."""
    return (
        _less(totals[0], item(words, first), table, at),
        _less(totals[1], item(words, first + _PARTS), table, at + bits),
        _less(totals[2], item(words, first + 2 * _PARTS), table, at + 2 * bits),
        _less(totals[3], item(words, first + 3 * _PARTS), table, at + 3 * bits),
    )


@inlined
def _load_four(table: NDArray[np.integer], at: int, bits: int) -> Four:
    a, b = load(table, at, _WIDTH), load(table, at + bits, _WIDTH)
    return a, b, load(table, at + 2 * bits, _WIDTH), load(table, at + 3 * bits, _WIDTH)


@inlined
def _times_spins(values: Vector, word: int) -> Vector:
    """Negate the `values` of the samples whose spin in `word` is down."""
    return where(bit_lanes(word, GROUP_SIZE), 0 - values, values)


@inlined
def _store_limits(memory: Ints, at: int, limits: Vector) -> None:
    """Round `limits` up to 16 bits, and store each in both halves of a word."""
    whole = _LARGEST - convert(maximum(minimum(_LARGEST - limits, 2.0 * _LARGEST), 0.0), np.int32)
    store(memory, at, whole << 16 | whole & 0xFFFF)


@inlined
def _compare(if_up: Vector, down: int, verdicts: Ints, at: int) -> None:
    """Replace the two limits of one part in `verdicts` by the bits of the samples whose coarse ΔE is below each."""
    deltas = where(bit_lanes(down, _WIDTH), 0 - if_up, if_up)
    for place in (at, at + LANES * _PARTS):
        limits = view(filled(convert(count_up(16), _PART), item(verdicts, place)), np.int16)
        set_item(verdicts, place, lane_bits(deltas < limits))


@inlined
def _part_count(bits: int) -> int:
    return _PARTS if bits > _WIDTH else 1


@inlined
def _judge(spins: Ints, site: Site, offsets: Ints, coarse: NDArray[np.int16], verdicts: Ints, first: int) -> None:
    """Sum the ΔE of `site` in 16 bits, and `_compare` those of each word with its limits, from the word `first` on.

    `spins` and `verdicts` are viewed as parts of words.
    """
    bits = coarse.shape[1] // LANES
    for part in range(_part_count(bits)):
        for lane in range(0, LANES, 4):
            at = ((site.start + site.position) * LANES + lane) * bits + part * _WIDTH
            if_up = _load_four(coarse, at, bits)
            entry = site.start
            while entry < site.stop:
                at += LANES * bits
                if_up = _less_four(if_up, spins, (item(offsets, entry) + lane) * _PARTS + part, coarse, at, bits)
                entry = opaque(entry + 1)
            own, place = (site.position * LANES + lane) * _PARTS + part, (first + lane) * _PARTS + part
            _compare(if_up[0], item(spins, own), verdicts, place)
            _compare(if_up[1], item(spins, own + _PARTS), verdicts, place + _PARTS)
            _compare(if_up[2], item(spins, own + 2 * _PARTS), verdicts, place + 2 * _PARTS)
            _compare(if_up[3], item(spins, own + 3 * _PARTS), verdicts, place + 3 * _PARTS)


@inlined
def _exact_deltas(spins: Ints, site: Site, lane: int, context: GroupContext, exact: Ints, has_fields: bool) -> Vector:
    """Return the ΔE of flipping `site` in each sample of one word."""
    bits = exact.shape[1] // LANES
    field = filled(count_up(GROUP_SIZE), 0)
    if has_fields:
        field = load(exact, ((len(context.order.ends) + site.position) * LANES + lane) * bits, GROUP_SIZE)
    entry = site.start
    while entry < site.stop:
        coupling = load(exact, (item(context.order.entry_links, entry) * LANES + lane) * bits, GROUP_SIZE)
        field += _times_spins(coupling, item(spins, item(context.offsets, entry) + lane))
        entry = opaque(entry + 1)
    return _times_spins(field + field, item(spins, site.position * LANES + lane))


@inlined
def _sweep_run(context: GroupContext, tables: RealTables, tile: int, stage: int, run: int, memory: Ints) -> None:
    """Offer a Metropolis flip at each site of one `run` (a stretch of the sweep), in all the replicas of a `tile`.

    A tile is one SIMD vector of multispin-coded samples. `memory` has each replica's random allowances of βΔE, and
    then its two vectors of verdicts: the samples that surely flip, and those that perhaps do.
    """
    order = context.order
    layers = context.state.spins[tile]
    rungs = context.cycle.set_size if context.cycle.swap_every else 1
    bits = tables.exact.shape[2] // LANES
    verdicts = memory[len(layers) * RUN_SITES * LANES :]
    spin_parts, verdict_parts = layers.view(_PART), verdicts.view(_PART)
    first_position = item(order.run_starts, run)
    for position in range(first_position, item(order.run_starts, run + 1)):
        site = Site(position, item(order.starts, position), item(order.starts, position + 1))
        allowances = memory[(position - first_position) * LANES :]
        rung = stage
        for index in range(len(layers)):
            limits = view(load(allowances, index * RUN_SITES * LANES, LANES), np.float32) * item(tables.scales, rung)
            _store_limits(verdicts, 2 * index * LANES, limits - item(tables.margins, rung))
            _store_limits(verdicts, (2 * index + 1) * LANES, limits + item(tables.margins, rung))
            rung = rung + 1 if rung + 1 < stage + rungs else stage
        for index in range(len(layers)):
            _judge(spin_parts[index], site, context.offsets, tables.coarse[tile], verdict_parts, 2 * index * LANES)
        for index in range(len(layers)):
            spins, surely = layers[index], 2 * index * LANES
            running = load(context.state.running[tile], index * LANES, LANES)
            doubtful = lane_bits((load(verdicts, surely, LANES) ^ load(verdicts, surely + LANES, LANES)) & running != 0)
            while doubtful:
                lane = trailing_zeros(doubtful)
                doubtful &= doubtful - 1
                deltas = _exact_deltas(spins, site, lane, context, tables.exact[tile], tables.has_fields)
                betas = load(tables.scaled_betas[tile], ((stage + index % rungs) * LANES + lane) * bits, GROUP_SIZE)
                allowed = filled(deltas, item(allowances, index * RUN_SITES * LANES + lane))
                set_item(verdicts, surely + lane, lane_bits(is_allowed(deltas, betas, allowed)))
            at = position * LANES
            store(spins, at, load(spins, at, LANES) ^ (load(verdicts, surely, LANES) & running))


@inlined
def _sweep(context: GroupContext, tables: RealTables, loaded: tuple[int, Ints], steps: Steps) -> None:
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
def _store_masks(masks: Ints, spins: Ints, ends: Ints, start: int, stop: int) -> None:
    """Mark the samples in which the rows of `exact` from `start` to `stop` raise the energy above that of up spins.

    A link does if its spins differ, and a field does if its spin is down.
    """
    for link in range(start, min(stop, len(ends))):
        one, other = item(ends, 2 * link) * LANES, item(ends, 2 * link + 1) * LANES
        store(masks, (link - start) * LANES, load(spins, one, LANES) ^ load(spins, other, LANES))
    for row in range(max(start, len(ends)), stop):
        store(masks, (row - start) * LANES, load(spins, (row - len(ends)) * LANES, LANES))


@inlined
def _add_widened(totals: NDArray[np.int64], at: int, sums: Four) -> None:
    for word in sums:
        store(totals, at, load(totals, at, _WIDTH) + convert(word, np.int64))
        at += GROUP_SIZE


@inlined
def _subtract_rows(totals: NDArray[np.int64], masks: Ints, exact: Ints, start: int, stop: int) -> None:
    """Subtract from totals[lane, bit] the rows of `exact` from `start` to `stop`, where their `masks` are set."""
    bits = exact.shape[1] // LANES
    zero = filled(count_up(_WIDTH), 0)
    for part in range(_part_count(bits)):
        for lane in range(0, LANES, 4):
            sums = zero, zero, zero, zero
            row = start
            while row < stop:
                first = ((row - start) * LANES + lane) * _PARTS + part
                sums = _less_four(sums, masks, first, exact, (row * LANES + lane) * bits + part * _WIDTH, bits)
                row = opaque(row + 1)
            _add_widened(totals, lane * GROUP_SIZE + part * _WIDTH, sums)


@routine
def update_energies(todo: StepRange, context: GroupContext, tables: RealTables, memory: Ints) -> None:
    """Recompute the energies of multispin-coded replicas with real couplings, unless they are up to date.

    The energy is that with all spins up, plus 2 h for each down spin, plus 2 J for each link whose spins differ.
    """
    state = context.state
    layers, bits = state.energies.shape[1:3]
    rows = len(context.order.ends) + len(context.order.sites) * tables.has_fields
    masks = memory[: CHUNK * LANES]
    mask_parts = masks.view(_PART)
    totals = memory[CHUNK * LANES : CHUNK * LANES + 2 * layers * COUNTS].view(np.int64)  # [layer, lane, bit]
    for tile in range(todo.begin, todo.end):
        if context.has_energies[tile]:
            continue
        exact = tables.exact[tile]
        for at in range(len(totals)):
            set_item(totals, at, 0)
        for start in range(0, rows, tables.safe_rows):
            stop = min(start + tables.safe_rows, rows)
            for index in range(layers):
                _store_masks(masks, state.spins[tile, index], context.order.ends, start, stop)
                _subtract_rows(totals[index * COUNTS :], mask_parts, exact, start, stop)
        for index in range(layers):
            for at in range(bits * LANES):
                lost = item(totals, index * COUNTS + at % LANES * GROUP_SIZE + at // LANES)
                set_item(state.energies[tile, index], at, item(tables.up_energies[tile], at) - 2 * lost)
        context.has_energies[tile] = 1
