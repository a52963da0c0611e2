"""A replica that flips one spin at a time, as KMC and Metropolis need it.

The reference computes every ΔE afresh from the couplings. The CPU and the GPU keep each site's local field in a word.
On the CPU each SIMD lane has a replica with its own problem, size and β, so the lanes fill as well with many samples
as with many replicas.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import LANES, Context, State
from gpuanneal.backends.fixed import NO_MOVE_DELTA
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import Loaded
from gpuanneal.backends.reference.philox import Stream, below, stir
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.spins import spin_model as spins
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import Routine, inlined, spliced
from gpuanneal.native.gather import gather, gather_pairs
from gpuanneal.native.philox import store_block
from gpuanneal.native.simd import (
    Vector,
    convert,
    count_up,
    filled,
    item,
    lane,
    lane_bits,
    load,
    minimum,
    prefetch,
    set_item,
    store,
    trailing_zeros,
)
from gpuanneal.streams import RUN_SITES, SITE, STIR

STIRS = (1, STIR, STIR**2 % 2**32, STIR**3 % 2**32)  # The factor of a site's random word in each of its four steps.


class SpinReplica:
    clock: NDArray[np.float64]

    def __init__(self, model: SpinModel, spins: NDArray[np.int8], stream: Stream, settings: Any) -> None:
        self.model, self.spins, self.stream, self.settings = model, spins, stream, settings

    def _coupled_field(self, site: int) -> int:
        """Return Σ_j J_ij s_j for i = `site`, which is the local field without h."""
        row = slice(self.model.row_starts[site], self.model.row_starts[site + 1])
        return int((self.model.increments[row] // 4) @ self.spins[self.model.sites[row]])

    def neighbours(self, site: int) -> NDArray[np.int32]:
        row = slice(self.model.row_starts[site], self.model.row_starts[site + 1])
        return self.model.sites[row][self.model.increments[row] // 4 != 0]

    def flip_energy(self, site: int) -> int:
        return 2 * int(self.spins[site]) * (self._coupled_field(site) + int(self.model.fields[site]))

    def energy(self) -> int:
        bonds = sum(int(spin) * self._coupled_field(site) for site, spin in enumerate(self.spins))
        return -(bonds // 2) - int(self.model.fields.astype(np.int64) @ self.spins)

    def candidates(self, step: int) -> tuple[NDArray[np.integer], NDArray[np.int64]]:
        words = self.stream.draw(SITE, step // 16, self.settings.candidates)[step // 4 % 4]
        for _ in range(step % 4):
            words = stir(words)
        sites = np.arange(self.model.size) if self.settings.kind == StepKind.FULL_KMC else below(words, self.model.size)
        deltas = np.array([self.flip_energy(int(site)) for site in sites], np.int64)
        return sites, np.where(np.isin(sites + 1, self._recent), NO_MOVE_DELTA, deltas)

    @property
    def _recent(self) -> NDArray[np.int32]:
        """The tabu list: the sites that may not flip again yet, each as its index plus 1, the latest first."""
        return self.clock.view(np.int32)[: getattr(self.settings, "barred", 0)]

    def apply(self, move: int) -> None:
        self.spins[move] *= -1
        self._recent[:] = np.append(move + 1, self._recent)[:-1]


# On the CPU.


class WordRows(Layout):
    """The CPU memory layout in which each replica has a 32-bit word for each site, with its spin and local field.

    Replicas of any models can share a SIMD vector.
    """

    def __init__(self, batch: Batch, routine: Routine, candidates: int, tables: Any = None) -> None:
        cells, energies = spins.encoded(batch.models, batch.rows, batch.starts)
        origins = np.arange(len(cells), dtype=np.int32) * np.int32(batch.width)
        self.state = State(cells, NONE[None], origins, np.ones_like(origins), energies, *batch.first_best(energies))
        self.routine = routine
        self.tables = tables or spins.stack(batch.models, batch.width)
        self.scratch = LANES * (8 * candidates + 16 + RUN_SITES)
        coupled = batch.cycle.coupled_rows
        counts = range(coupled, max(coupled, 4 * LANES) + 1, coupled)
        self.chunk_rows = min(counts, key=lambda rows: -rows % LANES / rows)  # It leaves the fewest lanes idle.

    def states(self, best: bool, rows: slice) -> Spins:
        return self.state.best_states[rows].copy() if best else spins.spins_of(self.state.cells[rows])


class Lanes(NamedTuple):
    """The replicas that take Monte Carlo steps together, one in each lane of a SIMD vector.

    The lanes from `used` on repeat the last replica, and write nothing.
    """

    used: int
    slots: Vector
    problems: Vector
    replicas: Vector
    sizes: Vector
    origins: Vector  # Where each replica's words start.
    rows: Vector


class Scratch(NamedTuple):
    """The work arrays of a KMC step on a SIMD vector of replicas: random words, and the candidate flips' ΔE and rates.

    Each holds a vector for each candidate, unless noted. `span` is the length of such an array.
    """

    span: int
    random: Ints  # [step // 4 % 4, candidate]
    cells: Ints  # Where the candidate's word is.
    deltas: Ints
    factors: Ints
    prefix: Ints
    jumps: Ints  # [step % 4]
    flips: Ints  # Five for `flip`, and after them whatever else the step needs.


_Loaded = tuple[Ints, Lanes, Vector, Scratch]  # The rows, their lanes, the index of each one's first β, and scratch.


@inlined
def _listed_candidates(settings: KmcStep) -> int:
    return int(settings.candidates)


def advancer(
    take_step: Callable[..., Vector], candidates: Callable[..., int] = _listed_candidates
) -> Callable[..., None]:
    """Build the compiled routine that loads replicas into SIMD lanes and repeats the update `take_step` on them.

    `take_step(context, tables, lanes, scaled_beta, step, resumed, scratch)` returns each lane's ΔE. `resumed` is true
    in the first step of a call, when random words that serve several steps must be drawn again. `candidates(settings)`
    returns the number of candidates that the scratch memory must hold.
    """

    @inlined
    def load_lanes(context: Context, tables: Any, memory: Ints, start: int, end: int) -> tuple[_Loaded, int]:
        plan = context.plan
        span = LANES * candidates(context.settings)
        each = memory[4 * span :], memory[5 * span :], memory[6 * span :], memory[7 * span :]
        scratch = Scratch(span, memory, *each, memory[8 * span :], memory[8 * span + 4 * LANES :])
        rows = context.rows[start : min(start + LANES, end)]
        chosen = gather(rows, minimum(count_up(LANES), len(rows) - 1))
        slots = gather(plan.slots, chosen)
        origins = gather(context.state.origins, chosen)
        problems = gather(plan.problems, slots)
        lanes = Lanes(
            len(rows), slots, problems, gather(plan.replicas, chosen), gather(plan.sizes, slots), origins, chosen
        )
        first_betas = slots * plan.scaled_betas.shape[1] + gather(context.ladders.rungs, chosen)
        return (rows, lanes, first_betas, scratch), start + LANES

    @spliced
    def take_steps(context: Context, tables: Any, loaded: _Loaded, steps: Steps) -> None:
        rows, lanes, first_betas, scratch = loaded
        scaled_beta = gather(context.plan.scaled_betas, first_betas + steps.stage)
        change = convert(filled(lanes.slots, 0), np.int64)
        for step in range(steps.first, steps.last):
            delta = take_step(context, tables, lanes, scaled_beta, step, step == steps.resumed_at, scratch)
            change += convert(delta, np.int64)
        for index in range(len(rows)):
            context.state.energies[rows[index]] += lane(change, index)

    return walker(load_lanes, take_steps, _record)


@inlined
def flip_energy(word: Vector) -> Vector:
    """Decode the ΔE of flipping a spin from its `word`, the integer that stores both the spin and its local field."""
    return word ^ (0 - (word & 1))


@inlined
def flip(words: Ints, tables: Any, lanes: Lanes, cells: Vector, moves: Vector, scratch: Scratch) -> None:
    """Flip one spin in each replica that `moves` marks, and update the local fields of its neighbours.

    `words` stores each site's spin and local field, and `cells` indexes it. All replicas of the SIMD vector look up
    their neighbour lists first, so that the cache misses overlap.
    """
    starts, stops = gather_pairs(tables.row_starts, lanes.slots * tables.row_starts.shape[1] + cells - lanes.origins)
    flips = scratch.flips
    store_block(flips, 0, LANES, (starts, stops, cells, lanes.origins))
    store(flips, 4 * LANES, lanes.sizes)
    for index in range(LANES):
        prefetch(tables.sites, item(flips, index))
        prefetch(tables.increments, item(flips, index))
    waiting = lane_bits(moves) & ((1 << lanes.used) - 1)
    while waiting:
        index = trailing_zeros(waiting)
        waiting &= waiting - 1
        start = item(flips, index)
        stop = item(flips, LANES + index)
        origin = item(flips, 3 * LANES + index)
        sign = 2 * (item(words, item(flips, 2 * LANES + index)) & 1) - 1
        add_row(words, origin, item(flips, 4 * LANES + index), tables, start, stop, sign)


@inlined
def add_row(words: Ints, origin: int, size: int, tables: Any, start: int, stop: int, sign: int) -> None:
    """Update one replica's local fields after a flip, by adding `sign` times the flipped site's row of couplings.

    The row is `tables.increments[start:stop]`, and the replica is the `size` entries of `words` from `origin` on.
    """
    if stop - start == size:
        _add_full_row(words, origin, tables.increments[start:stop], sign)
    else:
        for entry in range(start, stop):
            other = origin + item(tables.sites, entry)
            set_item(words, other, item(words, other) + sign * item(tables.increments, entry))


@inlined
def _add_full_row(words: Ints, origin: int, row: Ints, sign: int) -> None:
    whole = len(row) - len(row) % LANES
    if sign > 0:
        for site in range(0, whole, LANES):
            store(words, origin + site, load(words, origin + site, LANES) + load(row, site, LANES))
    else:
        for site in range(0, whole, LANES):
            store(words, origin + site, load(words, origin + site, LANES) - load(row, site, LANES))
    for site in range(whole, len(row)):
        set_item(words, origin + site, item(words, origin + site) + sign * item(row, site))


@inlined
def _record(context: Context, tables: Any, loaded: _Loaded) -> None:
    """Save the state of each loaded replica whose energy is its lowest so far."""
    state = context.state
    for row in loaded[0]:
        if state.energies[row] < state.best_energies[row]:
            state.best_energies[row] = state.energies[row]
            copy_spins(state.cells[row], state.best_states[row])


@inlined
def copy_spins(words: Ints, spins: Spins) -> None:
    """Write to `spins` the ±1 values in the lowest bits of `words`, whose other bits hold the local fields."""
    for site in range(len(words)):
        spins[site] = 1 - 2 * (words[site] & 1)


# On a GPU.


def uploaded_words(device: Device, batch: Batch) -> Loaded:
    words, energies = spins.encoded(batch.models, batch.rows, batch.starts)
    arguments = uploaded(device, {"words": words, **spins.stack(batch.models, batch.width)._asdict()})
    return Loaded(arguments["words"], energies, arguments, spins.spins_of)


def longest_row(batch: Batch) -> int:
    return int(max(model.longest_row for model in batch.models))
