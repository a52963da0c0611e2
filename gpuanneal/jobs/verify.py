"""Running every kernel on a backend, and comparing it bit for bit with the reference."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpuanneal.averaging.observables import Observables
from gpuanneal.averaging.plan import MeasurementPlan
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.protocol import Backend
from gpuanneal.backends.reference import ReferenceBackend
from gpuanneal.backends.steps import StepKind, SweepStep
from gpuanneal.engine.assembly import ReplicaRange, assemble
from gpuanneal.engine.setup import Setup
from gpuanneal.methods import KMC, BalancedKMC, Exchange, FullKMC, Method, Metropolis, Multispin, SharedMetropolis
from gpuanneal.methods.choice import fitted_to
from gpuanneal.models import ConstrainedModel, Model, SpinModel, TourModel
from gpuanneal.models.samples import SampleModel
from gpuanneal.native.threads import Threads
from gpuanneal.problems import TSP, Constrained, Ising
from gpuanneal.problems.generate import edwards_anderson, random_map
from gpuanneal.schedule import Schedule

# Counts of candidates that give each shape of block: one warp, several, and several candidates a thread.
_METHODS = (KMC(1000, 32), KMC(0, 7, stay=False), KMC(1, 70), KMC(30, 300, stay=False))
# From infinitely hot to infinitely cold, in units of the model's own scale.
_BETAS = (0, 0.5, 1, 4, 100, 1e30)


class Check(NamedTuple):
    """One comparison with the reference. `difference` says what disagreed, and is empty if nothing did."""

    name: str
    difference: str


@dataclass(frozen=True)
class Outcome:
    """All that a batch yields."""

    final_energies: np.ndarray
    best_energies: np.ndarray
    final_states: np.ndarray
    best_states: np.ndarray
    ladders: np.ndarray
    sums: np.ndarray
    histogram: np.ndarray
    clocks: np.ndarray

    def differences(self, other: Outcome) -> str:
        wrong = [name for name, array in vars(self).items() if not np.array_equal(array, getattr(other, name))]
        return ", ".join(wrong).replace("_", " ")


def verify(backend: Backend, seed: int) -> Iterator[Check]:
    """A check for each kind of step, problem and block, and each way in which the backend can hold the state."""
    for name, batch in _cases(seed):
        expected = outcome(ReferenceBackend(), batch, batch.plan.steps)
        for way, variant in _ways(backend, batch).items():
            yield Check(name + way, outcome(variant, batch, 13).differences(expected))


def verify_at_size(backend: KernelBackend, seed: int) -> Iterator[Check]:
    """Checks of what only large batches reach. The reference is too slow for those, so the CPU stands in for it."""
    for name, batch in _large_cases(backend.device, seed):
        expected = outcome(CpuBackend(Threads(None)), batch, batch.plan.steps)
        for packed in (False, True) if batch.step.kind == StepKind.METROPOLIS else (False,):
            found = outcome(KernelBackend(backend.device, packed=packed), batch, 13)
            yield Check(name + ", packed" * packed, found.differences(expected))


def _large_cases(device: Device, seed: int) -> Iterator[tuple[str, Batch]]:
    """Blocks have 48 KiB of shared memory unless they ask for more. Sweeps draw words for 2,048 sites at a time."""
    beyond = device.shared_limit // 4 + 1
    for place, sites in (("over 48 KiB of shared memory", 13_500), ("too large for shared memory", beyond)):
        glass = SpinModel(edwards_anderson(math.ceil(sites ** (1 / 3)), seed=seed)[0])
        yield f"spins, {place}", small_batch([glass], KMC(), seed)
        yield f"spins, sweeps, {place}", small_batch([glass], Metropolis(), seed, steps=6)
        yield f"tours, {place}", small_batch([TourModel(random_map(sites // 2, seed=seed), False)], KMC(), seed)
    rows = 2 * device.resident_blocks + 1
    glass = SpinModel(edwards_anderson(6, seed=seed)[0])
    yield "spins, a full card", small_batch([glass], KMC(), seed, rows)
    yield "spins, sweeps, a full card", small_batch([glass], Metropolis(), seed, 4 * rows, steps=12)
    yield "tours, a full card", small_batch([TourModel(random_map(200, seed=seed), False)], KMC(), seed, rows)
    for step, couplings in ((Multispin(), "bimodal"), (SharedMetropolis(), "gaussian")):
        samples = edwards_anderson(4, 8 * rows, couplings=couplings, seed=seed)
        ladders = grouped_batch(samples, Exchange(step, interval=2, houdayer=False), seed, steps=8, measured=True)
        yield f"samples, {step._name}, a full card", ladders


def all_checks(backend: Backend, seed: int) -> Iterator[Check]:
    """Those of `verify`, and for kernels those of `verify_at_size`."""
    yield from verify(backend, seed)
    if isinstance(backend, KernelBackend):
        yield from verify_at_size(backend, seed)


def _ways(backend: Backend, batch: Batch) -> dict[str, Backend]:
    step = batch.step
    has_layouts = step.kind == StepKind.METROPOLIS and isinstance(step, SweepStep) and not step.random_order
    if isinstance(backend, CpuBackend) and has_layouts:
        return {", bits": CpuBackend(backend.threads, True), ", words": CpuBackend(backend.threads, False)}
    if not isinstance(backend, KernelBackend):
        return {"": backend}
    blocks: dict[str, int | None] = {"": None}
    if step.kind == StepKind.METROPOLIS:
        blocks = {", one warp": 32, ", two warps": 64} | ({", packed": None} if has_layouts else {})
    places = {", shared memory": True, ", global memory": False}
    return {
        a + b: KernelBackend(backend.device, blocks[a], places[b], blocks[a] is None) for a in blocks for b in places
    }


def _cases(seed: int) -> Iterator[tuple[str, Batch]]:
    glass = SpinModel(edwards_anderson(4, field=0.1, seed=seed)[0])
    dense = SpinModel(Ising(np.triu(edwards_anderson(40, dim=2, seed=seed)[0].couplings[:1600].reshape(40, 40), 1)))
    for method in _METHODS:
        yield f"spins, {method.candidates} candidates", small_batch([glass, dense], method, seed)
        balanced = BalancedKMC(method.lam, method.candidates or 1, method.stay)
        yield f"spins, balanced, {method.candidates} candidates", small_batch([glass, dense], balanced, seed, steps=24)
    yield "spins, sweeps of a lattice", small_batch([glass], Metropolis(), seed, steps=18)
    yield "spins, sweeps of a dense graph", small_batch([dense, glass], Metropolis(), seed, steps=18)
    gibbs = Metropolis(acceptance="gibbs", order="random")
    yield "spins, Gibbs sweeps in random order", small_batch([dense, glass], gibbs, seed, steps=6)
    squares: list[Model] = [SpinModel(sample) for sample in edwards_anderson(5, 2, dim=2, field=0.1, seed=seed)]
    for step in (Metropolis(), _METHODS[1]):
        ladders = small_batch(squares, Exchange(step, interval=2), seed, steps=15, measured=True)
        yield f"spins, {step._name} with swaps, cluster moves and measurements", ladders

    ladders = small_batch(squares, Exchange(interval=2, houdayer=False), seed, steps=15, measured=True)
    yield "spins, metropolis with swaps and measurements", ladders

    yield from _grouped_cases(seed)
    for method in _METHODS:
        mixed: list[Model] = [ConstrainedModel(mixed_model(side, seed)) for side in (4, 3)]
        yield f"constraints, {method.candidates} candidates", small_batch(mixed, method, seed, 1, 36)
    small = TourModel(random_map(12, seed=seed), True)
    for kind, model, full in (("spins", glass, FullKMC(0)), ("tours", small, FullKMC(1, 5, stay=True))):
        yield f"{kind}, every neighbour", small_batch([model], full, seed, steps=24)

    plane = random_map(60, seed=seed)
    assert plane.coordinates is not None
    maps = [plane, TSP(160 * plane.coordinates[:45] - 80, metric="geo")]
    for moves, tabled, method in itertools.product(("near", "paper"), (True, False), _METHODS):
        models: list[Model] = [TourModel(cities, moves == "paper", tabled) for cities in maps]
        name = f"tours, {moves} moves, {models[0].layout}, {method.candidates} candidates"
        yield name, small_batch(models, replace(method, moves=moves), seed)


def mixed_model(side: int, seed: int) -> Constrained:
    """A permutation, three one-hot groups and free bits, under hard and soft rows of two bits and of many."""
    size = side * side + 3 * side + 30
    numbers = iter(edwards_anderson(12, seed=seed)[0].couplings)

    def sparse(count: int, beyond: float) -> Any:
        drawn = np.fromiter(numbers, float, count * size).reshape(count, size)
        return np.where(np.abs(drawn) > beyond, drawn, 0)

    grid = np.arange(side * (side + 3)).reshape(-1, side)
    one_hot = [np.isin(np.arange(size), members) for members in (*grid, *grid[:side].T)]
    others = np.vstack([sparse(6, 1.2), np.eye(8, size, size - 12) + np.eye(8, size, 3)])
    return Constrained(
        sparse(1, 0)[0],
        sparse(size, 1.9),
        rows=np.vstack([one_hot, others]),
        lower=[1] * len(one_hot) + [-1] * len(others),
        upper=1,
        weights=[np.inf] * len(one_hot) + [np.inf, 0.7] * 7,
    )


def _grouped_cases(seed: int) -> Iterator[tuple[str, Batch]]:
    """Ten samples fill two bits of some words."""
    for dim in (3, 4):
        samples = edwards_anderson(3, 10, dim=dim, couplings="bimodal", seed=seed)
        yield f"samples, multispin in {dim}D", grouped_batch(samples, Multispin(), seed, replicas=1, steps=12)
    for step, couplings, field in (
        (Multispin(), "bimodal", 0.0),
        (Multispin(), "bimodal", 0.3),
        (SharedMetropolis(), "gaussian", 0.3),
    ):
        samples = edwards_anderson(4, 10, dim=2, field=field, couplings=couplings, seed=seed)
        name = f"samples, {step._name}{' in a field' * bool(field)} with swaps, cluster moves and measurements"
        yield name, grouped_batch(samples, Exchange(step, interval=2), seed, steps=15, measured=True)


def grouped_batch(samples: Sequence[Ising], method: Method, seed: int, **options: Any) -> Batch:
    """A `small_batch` of a grouped step."""
    graph = fitted_to(method, samples, is_alone=False)[1]
    assert graph is not None
    models: list[Model] = [SampleModel(sample, graph, isinstance(method._mover, Multispin)) for sample in samples]
    return small_batch(models, method, seed, **options)


def small_batch(
    models: list[Model], method: Method, seed: int, replicas: int = 2, steps: int = 48, measured: bool = False
) -> Batch:
    """A few replicas of each model, through extreme and ordinary temperatures."""
    setup = Setup([model.problem for model in models], method, Schedule(), steps, replicas, seed)
    is_grouped = setup.step.kind.is_grouped
    ranges = [
        ReplicaRange(
            number,
            model,
            np.multiply(_BETAS, (models[0] if is_grouped else model).default_betas(1 << 20)[0]),
            range(replicas),
        )
        for number, model in enumerate(models)
    ]
    if measured and isinstance(models[0], SpinModel | SampleModel):
        observables = Observables.of(models[0], ranges[0].betas[[0, 2, 3]])
        setup = replace(setup, measurements=MeasurementPlan.of(setup, observables, ranges[0].betas, replicas // 2))
    return assemble(setup, ranges)


def outcome(backend: Backend, batch: Batch, launch_length: int) -> Outcome:
    """Run a batch in launches of some length. Half-way, a spin replica is copied over the next, as in resampling."""
    ensemble = backend.start(batch)
    rows = np.arange(len(batch.starts), dtype=np.int32)
    steps = batch.plan.steps
    for first, last in itertools.pairwise(sorted({*range(0, steps, launch_length), steps // 2, steps})):
        if first == steps // 2 and batch.layout == "spins" and batch.rows[0].stop > 1:
            ensemble.copy(rows[:1], rows[1:2])
        ensemble.advance(rows, first, last, batch.cycle.measure_every > 0)
    real = np.arange(batch.width) < batch.plan.sizes[batch.plan.slots, None]
    final, best = (ensemble.states(best, slice(None)) * real for best in (False, True))
    totals = np.array(ensemble.ladders()), ensemble.sums(), ensemble.histogram(), ensemble.clocks()
    return Outcome(ensemble.energies(False), ensemble.energies(True), final, best, *totals)
