"""Loading a batch onto a device and launching its kernels, with one block for each replica."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import (
    BALANCED_STEP,
    FULL_STEP,
    METROPOLIS_SWEEP,
    Backend,
    Batch,
    Ensemble,
    Ladders,
    Step,
    spins_of,
)
from gpuanneal.backends.gpu.source import BETWEEN_STEPS, MAX_BLOCK, Variant
from gpuanneal.models import Model, spins, tours

# Takes the numbers of blocks and threads, and the arguments: device arrays and NumPy scalars.
Launcher = Callable[[int, int, Sequence[Any]], None]

_STATIC_SHARED = 4608  # At least what any kernel declares for itself.
_FEWEST_OF_A_COLOUR = 16  # With fewer sites of a colour on average, a sweep goes in turn.
_HOST_BYTES = 1 << 30  # A batch is put together on the host first.


class Device(Protocol):
    """All that differs between a GPU and the emulator."""

    name: str
    description: str
    shared_limit: int  # The most bytes of shared memory that a block may use.
    free_bytes: int
    resident_blocks: int  # How many blocks can run at once.

    def upload(self, array: NDArray[Any]) -> Any:
        """Raises `MemoryError` if there is no room."""

    def download(self, array: Any, rows: slice) -> NDArray[Any]: ...

    def launcher(self, variant: Variant, shared_bytes: int) -> Launcher:
        """Compile a kernel. The function returned queues a launch, after all earlier ones."""

    def wait(self) -> None:
        """Until every launch has ended."""


class KernelBackend(Backend):
    """`block` and `in_shared` override the choice of block size and memory, which never change the bits."""

    def __init__(self, device: Device, block: int | None = None, in_shared: bool | None = None) -> None:
        self.device, self._block, self._in_shared = device, block, in_shared
        self.name, self.reason = device.name, device.description
        self.batch_bytes = min(device.free_bytes // 2, _HOST_BYTES)
        self.saturating_replicas = device.resident_blocks
        self.batch_replicas = max(64, 16 * device.resident_blocks)

    def replica_bytes(self, model: Model, step: Step) -> int:
        return super().replica_bytes(model, step) + 4 * (step.candidates + MAX_BLOCK + model.size)

    def start(self, batch: Batch) -> Ensemble:
        # Beside a thread for each candidate, there should be enough to make a big move in a few turns.
        touched = max(model.longest_row for model in batch.models) if batch.layout == "spins" else batch.width // 32
        wanted, in_turn = max(batch.step.candidates, min(touched // 8, 128)), False
        if batch.step.kind == METROPOLIS_SWEEP:
            of_a_colour = min(model.size // model.graph.colours for model in batch.models)
            in_turn = of_a_colour < _FEWEST_OF_A_COLOUR or batch.step.random_order
            wanted = max(1, touched // 4) if in_turn else of_a_colour // 4
        block = self._block or min(MAX_BLOCK, -(-wanted // 32) * 32)
        full = batch.step.kind == FULL_STEP
        shape = "ONE_WARP" if block == 32 else "SEVERAL_WARPS"
        shape = "MANY_CANDIDATES" if full or batch.step.candidates > block else shape
        fits = 4 * batch.width + _STATIC_SHARED <= self.device.shared_limit and batch.width <= 1 << 16
        in_shared = fits and self._in_shared is not False
        if batch.layout == "spins":
            kernel = {BALANCED_STEP: "ising_balanced", METROPOLIS_SWEEP: "ising_metropolis"}.get(batch.step.kind)
            variant = Variant(kernel or "ising_kmc", shape, in_shared, in_turn=in_turn, full=full)
        else:
            variant = Variant("tour_kmc", shape, in_shared, batch.step.near, batch.layout == "points", full=full)
        return _Blocks(self.device, batch, variant, block)


class _Blocks(Ensemble):
    """CuPy checks neither the number nor the types of arguments, so every scalar here has its width."""

    def __init__(self, device: Device, batch: Batch, variant: Variant, block: int) -> None:
        self._device, self._batch, self._block = device, batch, block
        self._launch = device.launcher(variant, 4 * batch.width if variant.in_shared else 0)
        step, plan = batch.step, batch.plan
        upload: Callable[[Any], Any] = device.upload
        self._best_states = upload(batch.past.best_states if batch.past else batch.starts)
        energies, own = self._load_spins() if batch.layout == "spins" else self._load_tours()
        self._energies, self._best_energies = upload(energies), upload(batch.first_best(energies)[1])
        self._ladders: Any = Ladders._make(map(upload, batch.first_ladders()))
        self._clocks = upload(batch.first_clocks())
        self._sums, self._histogram = map(upload, batch.first_tallies())
        self._slopes, keys = upload(plan.slopes), [np.uint32(plan.key0), np.uint32(plan.key1)]
        addresses = [*map(upload, (plan.sizes, plan.problems, plan.slots, plan.replicas))]
        spilled = -(-step.candidates // block) * block if variant.shape == "MANY_CANDIDATES" else 0
        self._arguments = [
            *map(np.int32, (batch.width, step.candidates, step.stay)),
            *map(np.float32, (step.lam, step.most_heat_bath, step.unit, step.rounder)),
            *keys,
            np.int64(plan.steps),
            np.uint32(plan.record_mask),
            np.int32(plan.slopes.shape[1]),
            upload(plan.stage_ends),
            self._slopes,
            *addresses,
            self._ladders.rungs,
            self._energies,
            self._best_energies,
            self._clocks,
            upload(np.zeros(len(energies) * spilled, np.int32)),
            *own,
        ]
        shapes = [np.int32(batch.rounds.team), np.int32(batch.width)]
        self._teams = [*shapes, *keys, *addresses, self._ladders.holders, self._energies]
        self._between = {
            kernel: (device.launcher(BETWEEN_STEPS[kernel], 0), arguments)
            for kernel, arguments in self._arguments_between_steps().items()
        }

    def _load_spins(self) -> tuple[NDArray[np.int64], list[Any]]:
        """The starting energies, and the kernel's own arguments."""
        batch, upload = self._batch, self._device.upload
        words, energies = batch.encoded_spins()
        self._states, self._rows = upload(words), [*map(upload, spins.stack(batch.models, batch.width))]
        own = [self._states, self._best_states, *self._rows]
        for table in ("order", "class_ends") if batch.step.kind == METROPOLIS_SWEEP else ():
            own.append(upload(spins.padded([getattr(model.graph, table) for model in batch.models], batch.width)))
        if batch.step.kind == METROPOLIS_SWEEP:
            own += [np.int32(batch.step.acceptance), np.int32(batch.step.random_order)]
        return energies, own

    def _load_tours(self) -> tuple[NDArray[np.int64], list[Any]]:
        batch, upload = self._batch, self._device.upload
        positions, edges = batch.indexed_tours()
        tables: Any = tours.stack(batch.models, batch.width)
        self._states, tables = upload(batch.starts), map(upload, tables)
        counts = np.int32(batch.step.swaps), np.int32(batch.step.reversals)
        return edges.sum(axis=1, dtype=np.int64), [self._states, upload(positions), self._best_states, *tables, *counts]

    def _arguments_between_steps(self) -> dict[str, list[Any]]:
        """What each kernel that this batch needs takes after the teams' arguments."""
        rounds, upload, arguments = self._batch.rounds, self._device.upload, {}
        if rounds.swap_every:
            arguments["exchange"] = [self._slopes, self._ladders.rungs, self._ladders.swaps, self._ladders.turns]
        if rounds.houdayer:
            arguments["houdayer"] = [self._states, *self._rows, upload(np.zeros(self._batch.starts.shape, np.int32))]
        if rounds.measure_every:
            lists = [part for array in (rounds.watched, rounds.waves) for part in (np.int32(len(array)), upload(array))]
            arguments["measure"] = [
                self._states,
                *self._rows,
                *lists,
                np.int32(rounds.bins),
                self._sums,
                self._histogram,
            ]
        return arguments

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        rounds, listed = self._batch.rounds, self._device.upload(rows)
        teams, by_sites = len(rows) // rounds.team, self._threads_for(self._batch.width // 8)

        def queue(kernel: str, blocks: int, threads: int, round_: int = 0) -> None:
            launch, own = self._between[kernel]
            launch(blocks, threads, [np.int64(round_), listed, *self._teams, *own])

        for start, stop, swapping, measured in rounds.legs(first, last, measuring):
            span = [np.int64(start), np.int64(stop), np.int32(self._batch.stage_at(start)), listed]
            self._launch(len(rows), self._block, span + self._arguments)
            if swapping and rounds.houdayer:
                queue("houdayer", len(rows) // 2, by_sites, stop // rounds.swap_every)
            if swapping:
                queue("exchange", teams, self._threads_for(rounds.team // 2), stop // rounds.swap_every)
            if measured:
                queue("measure", teams // 2 * len(rounds.watched), by_sites)
        self._device.wait()

    def _threads_for(self, tasks: int) -> int:
        return min(MAX_BLOCK, max(self._block, tasks // 32 * 32))

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        lists, width = map(self._device.upload, (sources, targets)), self._batch.width
        launch = self._device.launcher(BETWEEN_STEPS["copy_rows"], 0)
        launch(len(sources), self._threads_for(width), [*lists, np.int32(width), self._states, self._energies])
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
        states = self._device.download(self._best_states if best else self._states, rows)
        return spins_of(states) if self._batch.layout == "spins" and not best else states
