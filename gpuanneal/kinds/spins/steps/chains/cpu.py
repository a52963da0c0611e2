"""The sweep and the selection of the chains on the CPU, for couplings of 16 bits.

The 32 chains of a pack are the lanes of one SIMD vector. Local fields are summed afresh at each site.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch, Totals
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import NARROW, Context, State, StepRange
from gpuanneal.backends.steps import Operation
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.chains.chain_model import (
    LEAST_SCALED_BETA,
    NOISE_BITS,
    NOISE_ROW,
    QUENCH_SWEEPS,
    TEMPERATURE_UNIT,
    ChainTables,
    noise,
    quench_shares,
    stack,
)
from gpuanneal.methods.chains import BUNDLE, CHAINS
from gpuanneal.native.compiler import Routine, compiled, inlined, routine
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    Vector,
    convert,
    count_up,
    filled,
    item,
    lane,
    load,
    minimum,
    set_item,
    store,
    where,
)
from gpuanneal.streams import CHAIN_SWEEP


class Packs(NamedTuple):
    """The arrays that the compiled annealer of `solve` works on: spins, couplings and a table of random numbers.

    The spins are stored by pack, which is 32 replicas that are swept together in one SIMD vector.
    """

    spins: NDArray[np.int16]  # [pack, site * CHAINS + chain]
    models: ChainTables
    noise: NDArray[np.float32]
    quench_shares: NDArray[np.float32]
    selects_until: int


class Pack(NamedTuple):
    """The spins of 32 replicas of one model that are swept together in a SIMD vector, and their scratch memory."""

    slot: int
    number: int  # Among the packs of its model.
    size: int
    spins: NDArray[np.int16]
    energies: NDArray[np.int64]  # [chain]
    limits: NDArray[np.int16]  # [level, place in the noise]: the largest field against which a spin flips.
    spare: NDArray[np.int16]  # Room for a copy of the spins.


@inlined
def _load(context: Context, tables: Packs, memory: Ints, place: int, end: int) -> tuple[Pack, int]:
    plan = context.plan
    row = context.rows[place]
    slot = plan.slots[row]
    energies = memory[: 2 * CHAINS].view(np.int64)
    limits = memory[2 * CHAINS :].view(np.int16)
    spare = limits[tables.models.heats.shape[1] * len(tables.noise) :]
    spins = tables.spins[row // CHAINS]
    return Pack(slot, plan.replicas[row] // CHAINS, plan.sizes[slot], spins, energies, limits, spare), place + CHAINS


@inlined
def temperature_at(context: Context, slot: int, stage: int) -> np.float32:
    return TEMPERATURE_UNIT / max(context.plan.scaled_betas[slot, stage], LEAST_SCALED_BETA)


@inlined
def stage_before(context: Context, todo: StepRange) -> int:
    """Return the stage of the last step of `todo`."""
    stage = todo.stage
    while context.plan.stage_ends[stage] < todo.last:
        stage += 1
    return stage


@inlined
def noise_walk(key: NDArray[np.uint32], bundle: int, step: int, index: int) -> tuple[np.int64, np.int64, np.int64]:
    """Return the reference's quadratic in the site as its value at site 0, and its first and second differences."""
    block = draw(np.int64(key[0]), np.int64(key[1]), CHAIN_SWEEP, filled(count_up(NARROW), 0), bundle, step, index)
    curve = np.int64(lane(block[2], 0))
    return np.int64(lane(block[0], 0)), np.int64(lane(block[1], 0)) + curve, 2 * curve


@inlined
def noise_row(word: np.int64) -> np.int64:
    return (word & 0xFFFFFFFF) >> 32 - NOISE_BITS


@inlined
def _take_steps(context: Context, tables: Packs, pack: Pack, steps: Steps) -> None:
    _set_limits(tables, pack, temperature_at(context, pack.slot, steps.stage))
    for step in range(steps.first, steps.last):
        _sweep(tables, pack, pack.spins, step, 0)


@compiled
def _set_limits(tables: Packs, pack: Pack, temperature: np.float32) -> None:
    """Store in `pack.limits` the random thresholds of the Metropolis test at `temperature`.

    They are the table of exponential variates times the temperature, once for each factor (heat) by which a site's own
    temperature differs from it.
    """
    span = len(tables.noise)
    for level in range(tables.models.heats.shape[1]):
        heat = temperature * tables.models.heats[pack.slot, level]
        for at in range(0, span, CHAINS):
            limits = minimum(load(tables.noise, at, CHAINS) * heat, np.float32(2**15 - 1))
            store(pack.limits, level * span + at, convert(convert(limits, np.int32), np.int16))


@compiled
def _sweep(tables: Packs, pack: Pack, spins: NDArray[np.int16], step: int, index: int) -> None:
    """Make one Metropolis sweep of the `spins` of 32 replicas at once. `step` and `index` select the random numbers."""
    models = tables.models
    starts, others, weights = models.starts[pack.slot], models.others[pack.slot], models.weights[pack.slot]
    levels = models.levels[pack.slot]
    word, slope, curve = noise_walk(models.key[pack.slot], pack.number // BUNDLE, step, index)
    word += pack.number % BUNDLE * CHAINS // NOISE_ROW << 32 - NOISE_BITS
    span = len(tables.noise)
    for site in range(pack.size):
        spin = load(spins, site * CHAINS, CHAINS)
        field = filled(spin, 0)
        for entry in range(item(starts, 2 * site), item(starts, 2 * site + 2)):
            field += _spins_at(spins, others, entry) * item(weights, entry)
        limit = load(pack.limits, item(levels, site) * span + noise_row(word) * NOISE_ROW, CHAINS)
        store(spins, site * CHAINS, where(where(spin < 0, 0 - field, field) > limit, spin, 0 - spin))
        word += slope
        slope += curve


@inlined
def _spins_at(spins: NDArray[np.int16], sites: Ints, entry: int) -> Vector:
    return load(spins, item(sites, entry), CHAINS)


_sweep_packs = walker(_load, _take_steps)


@routine
def sweep_packs(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Sweep packs of 32 chains."""
    _sweep_packs(todo, context, tables, memory)


@compiled
def _measure(energies: NDArray[np.int64], spins: NDArray[np.int16], ends: Ints, weights: Ints) -> None:
    """Store each chain's energy in `energies`. Edges are summed 1,024 at a time, so that 32 bits cannot overflow."""
    total = convert(filled(count_up(CHAINS), 0), np.int64)
    for first in range(0, len(weights), 1024):
        part = filled(count_up(CHAINS), 0)
        for edge in range(first, min(first + 1024, len(weights))):
            differ = _spins_at(spins, ends, 2 * edge) != _spins_at(spins, ends, 2 * edge + 1)
            part = where(differ, part + item(weights, edge), part)
        total += convert(part, np.int64)
    store(energies, 0, total)


@routine
def measure_packs(energies: NDArray[np.int64], tables: Packs, slots: Ints) -> None:
    for row in range(0, len(slots), CHAINS):
        slot = slots[row]
        _measure(
            energies[row:], tables.spins[row // CHAINS], tables.models.ends[slot], tables.models.edge_weights[slot]
        )


@routine
def select(todo: StepRange, context: Context, tables: Packs, memory: Ints) -> None:
    """In each pack of 32 replicas, replace the worst by copies of the best, as `reference.select` does.

    They are ranked by the energy that a copy of each reaches in a short quench.
    """
    if not 0 < todo.last < tables.selects_until:
        return
    stage = stage_before(context, todo)
    models = tables.models
    for place in range(todo.begin, todo.end, CHAINS):
        pack = _load(context, tables, memory, place, todo.end)[0]
        for at in range(0, pack.size * CHAINS, CHAINS):
            store(pack.spare, at, load(pack.spins, at, CHAINS))
        for level in range(len(tables.quench_shares)):
            _set_limits(tables, pack, temperature_at(context, pack.slot, stage) * tables.quench_shares[level])
            for sweep in range(QUENCH_SWEEPS):
                _sweep(tables, pack, pack.spare, todo.last - 1, 1 + level * QUENCH_SWEEPS + sweep)
        _measure(pack.energies, pack.spare, models.ends[pack.slot], models.edge_weights[pack.slot])
        for rank in range(models.replaced[pack.slot, 0]):
            source, target = of_rank(pack.energies, rank), of_rank(pack.energies, CHAINS - 1 - rank)
            for at in range(0, pack.size * CHAINS, CHAINS):
                set_item(pack.spins, at + target, item(pack.spins, at + source))


@compiled
def of_rank(energies: NDArray[np.int64], rank: int) -> int:
    """Return the chain with this `rank` by energy, counting from 0. Ties go to the lower number."""
    for chain in range(CHAINS):
        before = 0
        for other in range(CHAINS):
            before += item(energies, other) < item(energies, chain) + (other < chain)
        if before == rank:
            break
    return chain


class ChainPacks(Layout):
    """The CPU memory layout in which each site has the spins of 32 replicas (a pack) side by side, for SIMD sweeps.

    Energies are computed only on request.
    """

    routine = staticmethod(sweep_packs)
    select = staticmethod(select)
    chunk_rows = CHAINS

    def __init__(self, batch: Batch) -> None:
        self._slots = batch.plan.slots
        by_site = batch.starts.reshape(-1, CHAINS, batch.width).transpose(0, 2, 1)
        spins = aligned(by_site.astype(np.int16)).reshape(len(by_site), -1)
        self.tables = Packs(spins, stack(batch.models), noise(), quench_shares(), 0)
        no_energies = np.zeros(0, np.int64)
        self.state = State(NONE[None], NONE[None], NONE, NONE, no_energies, NONE[None], no_energies)
        # The energies of a selection, the limits of the flips, and a selection's copy of the pack.
        lanes = self.tables.models.heats.shape[1] * len(noise()) + spins.shape[1]
        self.scratch = 2 * CHAINS + lanes * spins.itemsize // 4

    def energies(self, best: bool) -> NDArray[np.int64]:
        measure_packs(energies := np.zeros(len(self._slots), np.int64), self.tables, self._slots)
        return energies

    def states(self, best: bool, rows: slice) -> Spins:
        by_chain = self.tables.spins.reshape(len(self.tables.spins), -1, CHAINS).transpose(0, 2, 1)
        return by_chain.astype(np.int8, order="C").reshape(len(self._slots), -1)[rows]


def selection(batch: Batch, layout: Any, operation: Operation, totals: Totals) -> tuple[Routine, object]:
    return layout.select, layout.tables._replace(selects_until=operation.settings)
