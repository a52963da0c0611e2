"""A batch on a device with one block for each replica, and the launches that advance it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.source import BETWEEN_STEPS, MAX_BLOCK, Variant
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep, Step, SweepStep

# In one step of one kernel. They read 64 GB at most, which even a small card does well within a display's watchdog.
MOST_UPDATES = 1 << 34


class Loaded(NamedTuple):
    """A batch's states and tables, on the device unless noted."""

    states: Any
    best_states: Any
    energies: NDArray[np.int64]  # On the host.
    arguments: list[Any]  # What the step's kernel takes after STEP_PARAMETERS.
    couplings: list[Any]  # ROW_PARAMETERS, for cluster moves and measurements.
    decode: Callable[[NDArray[Any]], NDArray[Any]]  # From downloaded `states` to plain ones.
    cells: int = 0  # Those of a replica in shared memory, if not the batch's width.


def _rate_arguments(step: Step) -> list[Any]:
    """The part of STEP_PARAMETERS that only KMC reads."""
    if not isinstance(step, KmcStep):
        return [*np.zeros(2, np.int32), *np.zeros(4, np.float32)]
    numbers = (step.lam, step.most_heat_bath, step.unit, step.rounder)
    return [np.int32(step.candidates), np.int32(step.stay), *map(np.float32, numbers)]


class ReplicaBlocks(Ensemble):
    """A batch on a device. CuPy checks neither the number nor the types of arguments, so each scalar has its width."""

    def __init__(self, device: Device, batch: Batch, variant: Variant, block: int, loaded: Loaded) -> None:
        self._device = device
        self._batch = batch
        self._block = block
        self._loaded = loaded
        plan = batch.plan
        upload: Callable[[Any], Any] = device.upload
        self._energies = upload(loaded.energies)
        self._best_energies = upload(batch.restored.best_energies if batch.restored else loaded.energies.copy())
        self._ladders: Any = Ladders._make(map(upload, batch.first_ladders()))
        self._clocks = upload(batch.first_clocks())
        self._sums, self._histogram = map(upload, batch.first_totals())
        self._scaled_betas = upload(plan.scaled_betas)
        self._keys = [np.uint32(plan.key0), np.uint32(plan.key1)]
        self._addresses = [*map(upload, (plan.sizes, plan.problems, plan.slots, plan.replicas))]
        shapes = [np.int32(batch.cycle.set_size), np.int32(batch.width)]
        self._set_arguments = [*shapes, *self._keys, *self._addresses, self._ladders.row_at, self._energies]
        self._load_kernels(variant)

    def _load_kernels(self, variant: Variant) -> None:
        batch = self._batch
        plan = batch.plan
        upload = self._device.upload
        self._launch = self._device.launcher(variant, variant.site_bytes * (self._loaded.cells or batch.width))
        # A sweep can flip every spin, and each flip updates a whole row.
        touched = max(model.longest_row for model in batch.models) if isinstance(batch.step, SweepStep) else 1
        self._most_blocks = max(1, MOST_UPDATES // max(batch.step.evaluations(batch.width) * touched, 1))
        spilled = 0
        if isinstance(batch.step, KmcStep) and variant.shape == "MANY_CANDIDATES":
            spilled = -(-batch.step.candidates // self._block) * self._block
        self._arguments = [
            np.int32(batch.width),
            *_rate_arguments(batch.step),
            *self._keys,
            np.int64(plan.steps),
            np.uint32(plan.record_mask),
            np.int32(plan.scaled_betas.shape[1]),
            upload(plan.stage_ends),
            self._scaled_betas,
            *self._addresses,
            self._ladders.rungs,
            self._energies,
            self._best_energies,
            self._clocks,
            upload(np.zeros(len(batch.starts) * spilled, np.int32)),
            *self._loaded.arguments,
        ]
        self._load_kernels_between_steps()

    def _load_kernels_between_steps(self) -> None:
        self._between = {
            kernel: (self._device.launcher(BETWEEN_STEPS[kernel], 0), arguments)
            for kernel, arguments in self._arguments_between_steps().items()
        }

    def _queue_steps(self, listed: Any, first: int, last: int) -> None:
        steps = [np.int64(first), np.int64(last), np.int32(self._batch.stage_at(first))]
        for start in range(0, len(listed), self._most_blocks):
            some = listed[start : start + self._most_blocks]
            self._launch(len(some), self._block, [*steps, some, *self._arguments])

    def _arguments_between_steps(self) -> dict[str, list[Any]]:
        """What each kernel that this batch needs takes after SET_PARAMETERS."""
        cycle = self._batch.cycle
        upload = self._device.upload
        spins = [self._loaded.states, *self._loaded.couplings]
        arguments = {}
        if cycle.swap_every:
            ladders = self._ladders
            arguments["exchange"] = [self._scaled_betas, ladders.rungs, ladders.swaps, ladders.end_visits]
        if cycle.houdayer:
            arguments["houdayer"] = [*spins, upload(np.zeros(self._batch.starts.shape, np.int32))]
        if cycle.measure_every:
            arguments["measure"] = [*spins, *self._measure_arguments()]
        return arguments

    def _measure_arguments(self) -> list[Any]:
        cycle = self._batch.cycle
        measured = [np.int32(len(cycle.measured)), self._device.upload(cycle.measured)]
        waves = [np.int32(len(cycle.waves)), self._device.upload(cycle.waves)]
        return [*measured, *waves, np.int32(cycle.bins), self._sums, self._histogram]

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        cycle = self._batch.cycle
        listed = self._device.upload(rows)
        sets = len(rows) // cycle.set_size
        by_sites = self._threads_for(self._batch.width // 8)

        def queue(kernel: str, blocks: int, threads: int, cycle_number: int = 0) -> None:
            launch, own = self._between[kernel]
            launch(blocks, threads, [np.int64(cycle_number), listed, *self._set_arguments, *own])

        for stretch in cycle.stretches(first, last, measuring):
            self._queue_steps(listed, stretch.first, stretch.last)
            if stretch.swaps and cycle.houdayer:
                queue("houdayer", len(rows) // 2, by_sites, stretch.last // cycle.swap_every)
            if stretch.swaps:
                queue("exchange", sets, self._threads_for(cycle.set_size // 2), stretch.last // cycle.swap_every)
            if stretch.measures:
                queue("measure", sets // 2 * len(cycle.measured), by_sites)
        self._device.wait()

    def _threads_for(self, tasks: int) -> int:
        return min(MAX_BLOCK, max(self._block, tasks // 32 * 32))

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        lists = map(self._device.upload, (sources, targets))
        width = self._batch.width
        launch = self._device.launcher(BETWEEN_STEPS["copy_rows"], 0)
        launch(len(sources), self._threads_for(width), [*lists, np.int32(width), self._loaded.states, self._energies])
        self._device.wait()

    def _whole(self, array: Any) -> NDArray[Any]:
        return self._device.download(array, slice(None))

    def clocks(self) -> NDArray[np.float64]:
        return self._whole(self._clocks)

    def ladders(self) -> Ladders:
        return Ladders._make(map(self._whole, self._ladders))

    def sums(self) -> NDArray[np.float64]:
        return self._whole(self._sums)

    def histogram(self) -> NDArray[np.uint32]:
        return self._whole(self._histogram)

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._whole(self._best_energies if best else self._energies)

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        if best:
            return self._device.download(self._loaded.best_states, rows)
        return self._loaded.decode(self._device.download(self._loaded.states, rows))
