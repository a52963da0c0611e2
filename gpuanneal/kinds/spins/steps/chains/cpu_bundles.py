"""The sweep and the selection of the chains on the CPU, for couplings of one size.

A site is one SIMD vector with a bit for each chain of a bundle, set if its spin is down. The broken bonds of all 256
chains are counted at once by carry-save adders, in "planes": plane k is the vector with bit k of every count.
Each count starts at a power of two less the number of broken bonds that the flip needs, so its top bit is the flip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import Context, State, StepRange
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.chains.chain_model import (
    NOISE_BITS,
    NOISE_ROW,
    QUENCH_SWEEPS,
    ChainTables,
    noise,
    quench_shares,
    stack,
)
from gpuanneal.kinds.spins.steps.chains.cpu import noise_row, noise_walk, of_rank, stage_before, temperature_at
from gpuanneal.kinds.spins.steps.grouped.columns import pack_signs, unpack_signs
from gpuanneal.methods.chains import BUNDLE, CHAINS
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    convert,
    count_up,
    filled,
    item,
    lane_bits,
    load,
    minimum,
    set_item,
    store,
    view,
    where,
)

_Words = NDArray[np.uint32]
_Bytes = NDArray[np.uint8]
_Counts = tuple[Vector, Vector, Vector, Vector, Vector, Vector]

_PLANES = 6  # Of a count in registers.
_MOST_PLANES = 17  # Of a hub's count, which is in memory.
_HUB = 1 << _PLANES  # The least degree of a hub.
_RUN = _HUB - 8  # The bonds of a hub that are counted at a time.
_NOISE_WORDS = (NOISE_ROW << NOISE_BITS) // CHAINS
_PLANE_WORDS = _NOISE_WORDS + BUNDLE  # The noise repeats, so that a vector can be loaded from any place in it.
_LEVEL_WORDS = _MOST_PLANES * _PLANE_WORDS


class Bundles(NamedTuple):
    """The arrays that the chains of `solve` work on if all couplings have one size."""

    words: _Words  # [bundle, site * BUNDLE + pack], with a bit for each chain
    bundle_of: Longs  # [row // CHAINS]
    degrees: Ints  # [slot, level]
    models: ChainTables
    noise: NDArray[np.float32]
    quench_shares: NDArray[np.float32]
    selects_until: int


class Bundle(NamedTuple):
    """The spins of up to 256 replicas of one model that are swept together, and their scratch memory."""

    slot: int
    number: int  # Among the bundles of its model.
    size: int
    packs: int  # A bit for each pack that is to be advanced.
    words: _Words
    energies: Longs  # [chain]
    hub: _Words  # [plane, pack]
    biases: _Words  # [level, plane, word], with a bit for each place in the noise: where the counts start.
    spare: _Words  # Room for a copy of the spins.


@inlined
def _load(context: Context, tables: Bundles, memory: Ints, place: int, end: int) -> tuple[Bundle, int]:
    plan = context.plan
    row = context.rows[place]
    slot, bundle = plan.slots[row], tables.bundle_of[row // CHAINS]
    packs = 0
    while place < end and tables.bundle_of[context.rows[place] // CHAINS] == bundle:
        packs |= 1 << plan.replicas[context.rows[place]] // CHAINS % BUNDLE
        place += CHAINS
    energies = memory[: 2 * CHAINS].view(np.int64)
    hub = memory[2 * CHAINS :].view(np.uint32)
    biases = hub[_MOST_PLANES * BUNDLE :]
    spare = biases[tables.degrees.shape[1] * _LEVEL_WORDS :]
    number = plan.replicas[row] // (CHAINS * BUNDLE)
    return Bundle(slot, number, plan.sizes[slot], packs, tables.words[bundle], energies, hub, biases, spare), place


@inlined
def _take_steps(context: Context, tables: Bundles, bundle: Bundle, steps: Steps) -> None:
    _set_biases(tables, bundle, temperature_at(context, bundle.slot, steps.stage))
    for step in range(steps.first, steps.last):
        _sweep(tables, bundle, bundle.words, step, 0)


@inlined
def _top_plane(degree: int) -> int:
    top = _PLANES - 1
    while degree >= _HUB and degree >> top:
        top += 1
    return top


@compiled
def _set_biases(tables: Bundles, bundle: Bundle, temperature: np.float32) -> None:
    """Store in `bundle.biases` the number from which each count starts, for each level and place in the noise.

    A spin flips if its degree less twice its broken bonds is at most the random limit.
    """
    for level in range(tables.degrees.shape[1]):
        degree = tables.degrees[bundle.slot, level]
        heat = temperature * tables.models.heats[bundle.slot, level]
        top = _top_plane(degree)
        for word in range(_PLANE_WORDS):
            limits = minimum(load(tables.noise, word % _NOISE_WORDS * CHAINS, CHAINS) * heat, np.float32(degree))
            biases = (1 << top) - (degree + 1 - convert(limits, np.int32) >> 1)
            for plane in range(top + 1):
                bits = lane_bits(biases & 1 << plane != 0)
                set_item(bundle.biases, level * _LEVEL_WORDS + plane * _PLANE_WORDS + word, bits)


@inlined
def _vector_at(memory: _Bytes, byte: int) -> Vector:
    return view(load(memory, byte, CHAINS), np.uint32)


@inlined
def _bias(biases: _Bytes, place: int, plane: int) -> Vector:
    return _vector_at(biases, place + 4 * plane * _PLANE_WORDS)


@compiled
def _sweep(tables: Bundles, bundle: Bundle, words: _Words, step: int, index: int) -> None:
    """Make one Metropolis sweep of 256 replicas at once. `step` and `index` select the random numbers."""
    models, slot = tables.models, bundle.slot
    starts, others, levels = models.starts[slot], models.others[slot], models.levels[slot]
    spins, biases = words.view(np.uint8), bundle.biases.view(np.uint8)
    advanced = view(where(bit_lanes(bundle.packs, BUNDLE), -1, 0), np.uint32)
    word, slope, curve = noise_walk(models.key[slot], bundle.number, step, index)
    for site in range(bundle.size):
        start, middle, stop = item(starts, 2 * site), item(starts, 2 * site + 1), item(starts, 2 * site + 2)
        place = 4 * _LEVEL_WORDS * item(levels, site) + noise_row(word)
        own = load(words, site * BUNDLE, BUNDLE)
        if stop - start < _HUB:
            low = _bias(biases, place, 0), _bias(biases, place, 1), _bias(biases, place, 2)
            high = _bias(biases, place, 3), _bias(biases, place, 4), _bias(biases, place, 5)
            flips = _with_broken(low + high, own, spins, others, start, middle, stop)[-1]
        else:
            top = _top_plane(stop - start)
            for plane in range(top + 1):
                store(bundle.hub, plane * BUNDLE, _bias(biases, place, plane))
            _count_hub(bundle.hub, top, spins, starts, others, site)
            flips = load(bundle.hub, top * BUNDLE, BUNDLE)
        store(words, site * BUNDLE, own ^ flips & advanced)
        word += slope
        slope += curve


@compiled
def _count_hub(planes: _Words, top: int, spins: _Bytes, starts: Ints, others: Ints, site: int) -> None:
    """Add the broken bonds of a `site` to the counts in the `planes` from 0 to `top`."""
    middle, stop = item(starts, 2 * site + 1), item(starts, 2 * site + 2)
    own = _vector_at(spins, site * CHAINS)
    zero = filled(own, 0)
    for first in range(item(starts, 2 * site), stop, _RUN):
        last = min(first + _RUN, stop)
        cut = min(max(middle, first), last)
        counts = _with_broken((zero, zero, zero, zero, zero, zero), own, spins, others, first, cut, last)
        carry = zero
        for plane in range(top + 1):
            total, carry = _add(load(planes, plane * BUNDLE, BUNDLE), counts[0], carry)
            store(planes, plane * BUNDLE, total)
            counts = counts[1:] + (zero,)  # noqa: RUF005


@inlined
def _add(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Add `a`, `b` and `c` bit by bit, and return the sum bits and the carry bits."""
    either = a ^ b
    return either ^ c, a & b | either & c


@inlined
def _add_two(ones: Vector, own: Vector, spins: _Bytes, others: Ints, entry: int) -> tuple[Vector, Vector]:
    """Add two broken bonds to the plane `ones`, and return it with the carry."""
    first = _vector_at(spins, item(others, entry))
    either = first ^ _vector_at(spins, item(others, entry + 1))
    return ones ^ either, ones & either | (first ^ own) & (either ^ 0xFFFFFFFF)


@inlined
def _add_four(
    ones: Vector, twos: Vector, own: Vector, spins: _Bytes, others: Ints, entry: int
) -> tuple[Vector, Vector, Vector]:
    ones, first = _add_two(ones, own, spins, others, entry)
    ones, second = _add_two(ones, own, spins, others, entry + 2)
    twos, carry = _add(twos, first, second)
    return ones, twos, carry


@inlined
def _with_broken(
    counts: _Counts, own: Vector, spins: _Bytes, others: Ints, start: int, middle: int, stop: int
) -> _Counts:
    """Add to `counts` the broken bonds from the entry `start` to `stop`. Those from `middle` on have the weight -1.

    The top plane never carries, and stays set once it is.
    """
    p0, p1, p2, p3, p4, p5 = counts
    entry, end = start, middle
    while entry < stop:
        while entry < end:
            ones = twos = fours = more_fours = filled(own, 0)
            left = min(end - entry, 8)
            if left >= 4:
                p0, p1, fours = _add_four(p0, p1, own, spins, others, entry)
            if left == 8:
                p0, p1, more_fours = _add_four(p0, p1, own, spins, others, entry + 4)
            elif left & 3:
                if left & 2:
                    p0, twos = _add_two(p0, own, spins, others, entry + (left & 4))
                if left & 1:
                    ones = own ^ _vector_at(spins, item(others, end - 1))
                    p0, ones = p0 ^ ones, p0 & ones
                p1, more_fours = _add(p1, ones, twos)
            p2, carry = _add(p2, fours, more_fours)
            p3, carry = p3 ^ carry, p3 & carry
            p4, p5 = p4 ^ carry, p5 | p4 & carry
            entry += 8
        entry, end, own = end, stop, own ^ 0xFFFFFFFF
    return p0, p1, p2, p3, p4, p5


_sweep_bundles = walker(_load, _take_steps)


@routine
def sweep_bundles(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Sweep bundles of 256 chains."""
    _sweep_bundles(todo, context, tables, memory)


@routine
def _measure(energies: Longs, words: _Words, pack: int, ends: Ints, weights: Ints) -> None:
    """Store the energy of each chain of a `pack`. Edges are summed 1,024 at a time, so that 32 bits cannot overflow."""
    total = convert(filled(count_up(CHAINS), 0), np.int64)
    own = words[pack:]
    for first in range(0, len(weights), 1024):
        part = filled(count_up(CHAINS), 0)
        for edge in range(first, min(first + 1024, len(weights))):
            differ = item(own, item(ends, 2 * edge) >> 2) ^ item(own, item(ends, 2 * edge + 1) >> 2)
            part = where(bit_lanes(differ, CHAINS), part + item(weights, edge), part)
        total += convert(part, np.int64)
    store(energies, 0, total)


@routine
def select_in_bundles(todo: StepRange, context: Context, tables: Bundles, memory: Ints) -> None:
    """In each pack of 32 replicas, replace the worst by copies of the best, as `reference.select` does."""
    models = tables.models
    place = todo.begin if 0 < todo.last < tables.selects_until else todo.end
    while place < todo.end:
        bundle, place = _load(context, tables, memory, place, todo.end)
        slot, words, span = bundle.slot, bundle.words, bundle.size * BUNDLE
        for at in range(0, span, BUNDLE):
            store(bundle.spare, at, load(words, at, BUNDLE))
        temperature = temperature_at(context, slot, stage_before(context, todo))
        for level in range(len(tables.quench_shares)):
            _set_biases(tables, bundle, temperature * tables.quench_shares[level])
            for sweep in range(QUENCH_SWEEPS):
                _sweep(tables, bundle, bundle.spare, todo.last - 1, 1 + level * QUENCH_SWEEPS + sweep)
        for pack in range(BUNDLE):
            if bundle.packs >> pack & 1:
                _measure(bundle.energies, bundle.spare, pack, models.ends[slot], models.edge_weights[slot])
                for rank in range(models.replaced[slot, 0]):
                    source, target = of_rank(bundle.energies, rank), of_rank(bundle.energies, CHAINS - 1 - rank)
                    for at in range(pack, span, BUNDLE):
                        word = np.int64(item(words, at))
                        set_item(words, at, word ^ ((word >> source ^ word >> target) & 1) << target)


class ChainBundles(Layout):
    """The CPU memory layout in which each site has a bit for each of 256 replicas (a bundle).

    Energies are computed only on request.
    """

    routine = staticmethod(sweep_bundles)
    select = staticmethod(select_in_bundles)

    def __init__(self, batch: Batch) -> None:
        self._slots = batch.plan.slots[::CHAINS].astype(np.int64)
        numbers, self._packs = np.divmod(batch.plan.replicas[::CHAINS].astype(np.int64) // CHAINS, BUNDLE)
        bundle_of = np.unique(self._slots << 32 | numbers, return_inverse=True)[1]
        self._firsts = batch.width * np.arange(batch.row_count, dtype=np.int64).reshape(-1, CHAINS)  # Of each chain.
        by_pack = np.zeros((len(bundle_of), batch.width), np.int32)
        pack_signs(by_pack, np.ascontiguousarray(batch.starts).reshape(-1), self._firsts)
        words = aligned(np.zeros((bundle_of.max() + 1, batch.width, BUNDLE), np.uint32))
        words[bundle_of, :, self._packs] = by_pack.view(np.uint32)
        models = stack(batch.models)
        degrees = np.zeros(models.heats.shape, np.int32)
        for of_level, model in zip(degrees, batch.models, strict=True):
            of_level[model.tables.levels] = np.diff(model.tables.starts[::2])
        self.tables = Bundles(words.reshape(len(words), -1), bundle_of, degrees, models, noise(), quench_shares(), 0)
        no_energies = np.zeros(0, np.int64)
        self.state = State(NONE[None], NONE[None], NONE, NONE, no_energies, NONE[None], no_energies)
        self.scratch = 2 * CHAINS + (_MOST_PLANES + batch.width) * BUNDLE + len(degrees[0]) * _LEVEL_WORDS

    def chunks(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        bundles = self.tables.bundle_of[rows[::CHAINS] // CHAINS]
        return CHAINS * np.flatnonzero(np.diff(bundles, prepend=-1, append=-1))

    def energies(self, best: bool) -> NDArray[np.int64]:
        words, bundle_of, models = self.tables.words, self.tables.bundle_of, self.tables.models
        energies = np.zeros((len(bundle_of), CHAINS), np.int64)
        for own, bundle, pack, slot in zip(energies, bundle_of, self._packs.tolist(), self._slots, strict=True):
            _measure(own, words[bundle], pack, models.ends[slot], models.edge_weights[slot])
        return energies.ravel()

    def states(self, best: bool, rows: slice) -> Spins:
        words = self.tables.words
        by_pack = np.ascontiguousarray(words.reshape(len(words), -1, BUNDLE)[self.tables.bundle_of, :, self._packs])
        states = np.empty((self._firsts.size, len(by_pack[0])), np.int8)
        unpack_signs(by_pack.view(np.int32), states.reshape(-1), self._firsts)
        return states[rows]
