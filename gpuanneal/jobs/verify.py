"""Running every kernel on a backend, and comparing it bit for bit with the reference."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuanneal.backends.base import Backend, Batch
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.reference import ReferenceBackend
from gpuanneal.driver.batching import Share, assemble
from gpuanneal.driver.setup import Setup
from gpuanneal.methods import KMC
from gpuanneal.models import Model, SpinModel, TourModel
from gpuanneal.problems import TSP, Ising
from gpuanneal.problems.generate import edwards_anderson, random_map
from gpuanneal.schedule import Schedule

# Counts of candidates that give each shape of block: one warp, several, and several candidates a thread.
_METHODS = (KMC(1000, 32), KMC(0, 7, stay=False), KMC(1, 70), KMC(30, 300, stay=False))
# From infinitely hot to infinitely cold, in units of the model's own scale.
_BETAS = (0, 0.5, 1, 4, 100, 1e30)


class Check(NamedTuple):
    """`difference` says what disagreed, and is empty if nothing did."""

    name: str
    difference: str


@dataclass(frozen=True)
class Outcome:
    """All that a batch yields."""

    final_energies: np.ndarray
    best_energies: np.ndarray
    final_states: np.ndarray
    best_states: np.ndarray

    def differences(self, other: Outcome) -> str:
        wrong = [name for name, array in vars(self).items() if not np.array_equal(array, getattr(other, name))]
        return ", ".join(wrong).replace("_", " ")


def verify(backend: Backend, seed: int) -> Iterator[Check]:
    """A check for each kind of problem and block and, for the kernels, each place that the state can be."""
    for (kind, moves, models), method in itertools.product(_families(seed), _METHODS):
        batch = small_batch(models, replace(method, moves=moves), seed)
        expected = outcome(ReferenceBackend(), batch, batch.plan.steps)
        places = {"": backend}
        if isinstance(backend, KernelBackend):
            places = {", shared memory": backend, ", global memory": KernelBackend(backend.device, in_shared=False)}
        for place, where in places.items():
            yield Check(
                f"{kind}, {method.candidates} candidates{place}", outcome(where, batch, 13).differences(expected)
            )


def _families(seed: int) -> Iterator[tuple[str, str, list[Model]]]:
    glass = edwards_anderson(4, field=0.1, seed=seed)[0]
    dense = Ising(np.triu(edwards_anderson(40, dim=2, seed=seed)[0].couplings[:1600].reshape(40, 40), 1))
    yield "spins", "near", [SpinModel(glass), SpinModel(dense)]
    plane = random_map(60, seed=seed)
    assert plane.coordinates is not None
    maps = [plane, TSP(160 * plane.coordinates[:45] - 80, metric="geo")]
    for moves, tabled in itertools.product(("near", "paper"), (True, False)):
        models: list[Model] = [TourModel(cities, moves == "paper", tabled) for cities in maps]
        yield f"tours, {moves} moves, {models[0].layout}", moves, models


def small_batch(models: list[Model], method: KMC, seed: int, replicas: int = 2, steps: int = 48) -> Batch:
    """A few replicas of each model, through extreme and ordinary temperatures."""
    schedule = Schedule(stages=len(_BETAS))
    setup = Setup([model.problem for model in models], method._step(), schedule, steps, replicas, seed)
    shares = [
        Share(number, model, np.multiply(_BETAS, model.default_betas(1 << 20)[0]), range(replicas))
        for number, model in enumerate(models)
    ]
    return assemble(setup, shares)


def outcome(backend: Backend, batch: Batch, launch_length: int) -> Outcome:
    """Run a batch in launches of some length."""
    ensemble, rows = backend.start(batch), np.arange(len(batch.starts), dtype=np.int32)
    for first in range(0, batch.plan.steps, launch_length):
        ensemble.advance(rows, first, min(first + launch_length, batch.plan.steps))
    real = np.arange(batch.width) < batch.plan.sizes[batch.plan.slots, None]
    final, best = (ensemble.states(best, slice(None)) * real for best in (False, True))
    return Outcome(ensemble.energies(False), ensemble.energies(True), final, best)
