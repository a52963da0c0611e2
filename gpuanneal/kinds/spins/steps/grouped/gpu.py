"""Multispin and shared Metropolis sweeps on a GPU. See `kernels/column.cuh`.

A thread block takes one column (a few replicas of a group of samples, see `Columns`), or one temperature of a column.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, StepTables
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import Kernel, plan_arguments, timetable, uploaded
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.backends.protocol import Ensemble, SpinView
from gpuanneal.backends.steps import CLUSTER_MOVE, MEASUREMENT, SWAP, Stretch
from gpuanneal.kinds.spins.shared_graph import SweepOrder
from gpuanneal.kinds.spins.steps.grouped import tables
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.kinds.spins.steps.grouped.group_ensemble import GroupEnsemble
from gpuanneal.kinds.spins.steps.grouped.tables import COLUMN_BIT_UNIT
from gpuanneal.streams import GROUP_SIZE

STEPPING, SWAPPING, MEASURING = range(3)  # What a launch does, where a block has one rung.

# The most threads in a block, which leave room for 96 and for 168 registers. A large column has a multiprocessor to
# itself, so it needs many.
MULTISPIN_BLOCK, SHARED_BLOCK = 640, 384
SHARED_LAYERS = 4  # Under the shared Metropolis step, a thread takes a byte of samples in this many layers.

SHARED_TERMS = Variant("shared_terms")

_SPINS = ("spins", "best_spins")
_FEW_LAYERS = 4
_SITES_A_THREAD = 8  # Of one colour, where a block has one rung.


class _Blocks(NamedTuple):
    """How multispin-coded replicas are divided among GPU thread blocks, and the memory and threads that a block needs.

    A block has a few replicas (`layers`) of one group of samples: at all temperatures, or with `by_rung` at one.
    """

    by_rung: bool
    layers: int
    tallies: int
    shared_bytes: int
    threads_a_run: int
    most_threads: int


def _blocks_for(placement: Placement, batch: Batch, columns: Columns, may_split: bool) -> _Blocks:
    """Divide the multispin-coded replicas of `batch` among GPU thread blocks.

    A column (a few replicas of one group of samples) gets one block if it fits shared memory. Otherwise each of its
    temperatures gets one, if the kernel `may_split` it. Whole columns take far fewer launches, and so they are no
    slower even if they fill only a few multiprocessors. But a column of few replicas has too little work for a block's
    threads. If it only sweeps, it is laid out as a single temperature.
    """
    cycle = batch.cycle

    def blocks(by_rung: bool) -> _Blocks:
        layers = columns.layers // (cycle.rungs if by_rung else 1)
        # Two kinds of tally for each layer's energy, and for each measured pair four, and one for each wave.
        measured = layers // 2 if by_rung else layers // (2 * cycle.set_size) * len(cycle.measurement.measured)
        tallies = (GROUP_SIZE + 1) * max(2 * layers, (4 + len(cycle.measurement.waves)) * measured)
        drawn = (_draw_places(columns.graph.order)[-1] // 2 + 1) * layers if by_rung else 0
        shared_bytes = 4 * (batch.width * layers + tallies + int(drawn))
        most_threads = MAX_BLOCK if layers < columns.layers else MULTISPIN_BLOCK
        return _Blocks(by_rung, layers, tallies, shared_bytes, layers, most_threads)

    whole, split = blocks(by_rung=False), blocks(by_rung=True)
    only_sweeps = not cycle.operations
    can_split = may_split and (cycle.rungs > 1 or only_sweeps) and placement.shares(split.shared_bytes)
    suits_whole = placement.shares(whole.shared_bytes) and not (only_sweeps and columns.layers <= _FEW_LAYERS)
    stays_whole = suits_whole if placement.packed is None else placement.packed
    return split if can_split and not stays_whole else whole


def _draw_places(order: SweepOrder) -> NDArray[np.int32]:
    """Return the index in GPU shared memory of each site's random number, for the sites in the order of a sweep.

    Each run of sites with one seed starts an odd number of words after the last, which avoids bank conflicts.
    """
    lengths = np.diff(order.run_starts)
    spacing = 2 * ((int(lengths.max()) + 1) // 2 | 1)
    shifts = spacing * np.arange(len(lengths)) - order.run_starts[:-1]
    return (np.arange(order.run_starts[-1]) + shifts.repeat(lengths)).astype(np.int32)


def multispin(placement: Placement, batch: Batch) -> Ensemble:
    columns = Columns(batch, 1, 1)
    blocks = _blocks_for(placement, batch, columns, may_split=True)
    step_tables = tables.multispin_tables(batch, columns)
    degree = tables.unrolled_degree(batch)
    bonds = np.zeros((*step_tables.entry_negative.shape[:2], 2 if degree else 4), np.int32)
    bonds[..., 0] = 4 * blocks.layers * columns.graph.order.neighbours.astype(np.int64)
    bonds[..., 1:2] = step_tables.entry_negative
    if not degree:
        bonds[..., 2:3] = step_tables.entry_linked
    arrays = {"thresholds": step_tables.thresholds, "least_energies": step_tables.least_energies}
    arrays |= {"negative": step_tables.negative.view(np.uint32), "bonds": bonds.view(np.uint32)}
    numbers = {"degree": columns.graph.degree, "coupling": step_tables.coupling, "field": step_tables.field}
    arguments = uploaded(placement.device, arrays) | numbers
    return ColumnBlocks(placement, batch, columns, blocks, "ising_multispin", arguments, degree=degree)


def shared_metropolis(placement: Placement, batch: Batch) -> Ensemble:
    columns = Columns(batch, 1, COLUMN_BIT_UNIT)
    blocks = _blocks_for(placement, batch, columns, may_split=False)  # Its many couplings must serve many layers.
    threads_a_run = -(-blocks.layers // SHARED_LAYERS) * columns.bits // COLUMN_BIT_UNIT
    blocks = blocks._replace(threads_a_run=threads_a_run, most_threads=SHARED_BLOCK)
    device = placement.device
    coefficients = tables.Coefficients.of(batch, columns)
    order = columns.graph.order
    arguments = uploaded(device, coefficients) | {"has_fields": len(coefficients.fields) > 0}
    arguments["terms"] = device.empty(tables.terms_shape(columns), np.int32)

    # The terms are nearly three times as large as the couplings, so the device makes them.
    layout = {"slots": columns.slots, "sites": order.sites, "starts": order.starts, "entry_links": order.entry_links}
    sizes = {"size": columns.graph.size, "links": columns.graph.links, "bits": columns.bits}
    kernel = Kernel(device, SHARED_TERMS, 0, arguments | uploaded(device, layout) | sizes)
    kernel(columns.tiles, placement.block_for(columns.graph.size * columns.bits))
    device.wait()  # Its inputs are freed here.
    kept = {name: arguments[name] for name in ("has_fields", "up_energies", "terms")}
    return ColumnBlocks(placement, batch, columns, blocks, "ising_shared", kept)


class ColumnBlocks(GroupEnsemble):
    """A batch of multispin or shared Metropolis sweeps on a GPU.

    One `kernel`, given `arguments` and `options`, runs the sweeps, cluster moves, swaps and measurements.
    """

    def __init__(
        self,
        placement: Placement,
        batch: Batch,
        columns: Columns,
        blocks: _Blocks,
        kernel: str,
        arguments: dict[str, Any],
        **options: int,
    ) -> None:
        super().__init__(batch, columns)
        if not batch.cycle.has_only(CLUSTER_MOVE, SWAP, MEASUREMENT):
            raise NotImplementedError(f"{kernel} lacks an operation of the cycle {batch.cycle.timing}")
        self.device = device = placement.device
        self._blocks = blocks
        self._arrays: dict[str, Any] = {}
        for name, array in (tables.first_state(batch, columns)._asdict() | batch.first_totals()._asdict()).items():
            laid_out = self._transposed(name, array)
            self._arrays[name] = device.upload(laid_out.view(np.uint32) if array.dtype == np.int32 else laid_out)

        in_shared = placement.shares(blocks.shared_bytes)
        variant = Variant(kernel, "SEVERAL_WARPS", in_shared, by_rung=blocks.by_rung, **options)
        arguments = plan_arguments(device, batch) | self._tables(in_shared) | arguments
        arguments["acceptance"] = tables.acceptance_of(batch)
        self._kernel = Kernel(device, variant, blocks.shared_bytes * in_shared, arguments)
        order = columns.graph.order
        runs, sites = np.diff(order.colour_starts), np.diff(order.run_starts[order.colour_starts])
        tasks = -(-int(sites.max()) // _SITES_A_THREAD) if blocks.by_rung else int(runs.max())
        self._threads = placement.even_block_for(tasks * blocks.threads_a_run, blocks.most_threads)
        self._advance(0, 0, False)
        if not batch.restored:
            self._arrays["best_energies"] = device.upload(self._read("energies"))

    @property
    def kind_tables(self) -> StepTables:
        return self.batch.kind.gpu()

    def _tables(self, in_shared: bool) -> dict[str, Any]:
        """Upload and return the kernel arguments that every launch shares: the graph, random streams and sizes."""
        columns = self._columns
        graph = columns.graph
        tallies = self._blocks.tallies
        cycle = self.batch.cycle
        houdayer = cycle.find(CLUSTER_MOVE).every > 0
        samples = tables.sample_tables(self.batch, columns)
        waves = tables.wave_tables(self.batch, columns)
        arrays = {
            **samples._replace(linked=samples.linked.view(np.uint32))._asdict(),
            **graph.order._asdict(),
            **waves._asdict(),
            "draw_places": _draw_places(graph.order),
            "measured": cycle.measurement.measured,
            "spilled_tallies": np.zeros(0 if in_shared else columns.tiles * tallies, np.int32),
            "clusters": np.zeros(columns.tiles * graph.size * (columns.layers // 2) * houdayer, np.uint32),
        }
        arrays["wave_values"] = arrays.pop("values")
        return uploaded(self.device, arrays) | {
            **{"size": graph.size, "links": graph.links, "colours": len(graph.order.colour_starts) - 1},
            **{"layers": self._blocks.layers, "bits": columns.bits, "tally_count": tallies},
            **{"rungs": cycle.rungs, "houdayer": houdayer, "bins": cycle.measurement.bins},
            **{"places": len(cycle.measurement.measured), "wave_count": len(cycle.measurement.waves) // 2},
        }

    def _advance(self, first: int, last: int, measuring: bool) -> None:
        batch, tiles = self.batch, self._columns.tiles
        if not (self._blocks.by_rung and batch.cycle.operations):
            self._kernel(
                tiles, self._threads, phase=STEPPING, **timetable(batch, first, last, True, measuring), **self._arrays
            )
        else:
            self._queue_by_rung(first, last, measuring)
        self.device.wait()

    def _queue_by_rung(self, first: int, last: int, measuring: bool) -> None:
        """Queue the launches for the sweeps from `first` to `last`, when each thread block holds one temperature.

        Replica exchanges and measurements are separate launches between the sweeps. A cluster move is made with the
        sweeps.
        """
        batch = self.batch
        every = batch.cycle.swap_every
        when = timetable(batch, first, last, True, False)  # A ladder has one stage, so only three of these change.
        fixed = {name: value for name, value in when.items() if name not in ("first", "last", "cycle")} | self._arrays
        step, *others = (
            self._kernel.with_arguments(fixed | {"phase": phase}) for phase in (STEPPING, SWAPPING, MEASURING)
        )
        operations = dict(zip((SWAP, MEASUREMENT), others, strict=True))
        blocks = self._columns.tiles * batch.cycle.rungs
        for stretch in batch.cycle.stretches(first, last, measuring) if first < last else [Stretch(first, last, [])]:
            for launch in (step, *(operations[due.name] for due in stretch.due if due.name in operations)):
                launch(blocks, self._threads, first=stretch.first, last=stretch.last, cycle=stretch.first // every + 1)

    def _transposed(self, name: str, array: NDArray[Any]) -> NDArray[Any]:
        """Convert the state array called `name` from the host's layout to the device's, or back.

        Only spins differ, and only if a thread block holds all temperatures: the host has the replica axis before the
        site axis, and the device has it after.
        """
        return array.swapaxes(1, 2) if name in _SPINS and not self._blocks.by_rung else array

    def spin_view(self) -> SpinView:
        return self._columns.spin_view(self._arrays["spins"].view(np.int32), by_position=not self._blocks.by_rung)

    def _set_running(self, words: NDArray[np.int32]) -> None:
        self._arrays["running"] = self.device.upload(words.view(np.uint32))

    def _read(self, name: str) -> NDArray[Any]:
        array = self.device.download(self._arrays[name], slice(None))
        return self._transposed(name, array.view(np.int32) if name in _SPINS else array)

    _copy_of = _read  # What comes from the device is a copy already.
