"""The test cases on which `verify` compares a backend with the reference, for spins."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix

from gpuanneal.kinds.cases import KMC_METHODS, MOST_SHARED, Case
from gpuanneal.kinds.spins.fastest import fitted_to
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.sample_model import SampleModel, sample_model
from gpuanneal.kinds.spins.spin_glasses import edwards_anderson
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.steps.chains.chain_model import ChainModel
from gpuanneal.methods import KMC, BalancedKMC, Exchange, FullKMC, Method, Metropolis, Multispin, SharedMetropolis
from gpuanneal.methods.chains import BUNDLE, CHAINS, Chains

_ROOM_FOR_TALLIES = 256  # In words.


def cases(seed: int) -> Iterator[Case]:
    glass = SpinModel(edwards_anderson(4, field=0.1, seed=seed)[0])
    dense = SpinModel(Ising(np.triu(edwards_anderson(40, dim=2, seed=seed)[0].couplings[:1600].reshape(40, 40), 1)))
    for method in KMC_METHODS:
        yield Case(f"spins, {method.candidates} candidates", [glass, dense], method)
        balanced = BalancedKMC(method.lam, method.candidates or 1, method.stay)
        yield Case(f"spins, balanced, {method.candidates} candidates", [glass, dense], balanced, steps=24)
    for barred, method in enumerate(KMC_METHODS, 1):
        yield Case(f"spins, {barred} barred", [glass, dense], replace(method, barred=barred), 1, 18)
    yield Case("spins, every neighbour", [glass], FullKMC(0), steps=24)
    yield Case("spins, sweeps of a lattice", [glass], Metropolis(), steps=18)
    yield Case("spins, sweeps of a dense graph", [dense, glass], Metropolis(), steps=18)
    gibbs = Metropolis(acceptance="gibbs", order="random")
    yield Case("spins, Gibbs sweeps in random order", [dense, glass], gibbs, steps=6)
    squares = [SpinModel(sample) for sample in edwards_anderson(5, 2, dim=2, field=0.1, seed=seed)]
    for step in (Metropolis(), KMC_METHODS[1]):
        name = f"spins, {step.name} with swaps, cluster moves and measurements"
        yield Case(name, squares, Exchange(step, interval=2), steps=15, measured=True)
    swaps_alone = Exchange(interval=2, houdayer=False)
    yield Case("spins, metropolis with swaps and measurements", squares, swaps_alone, steps=15, measured=True)
    yield from _grouped_cases(seed)
    yield from _chain_cases(seed)


def _grouped_cases(seed: int) -> Iterator[Case]:
    """Yield the cases on which `verify` checks a backend's multispin and shared Metropolis sweeps.

    There are ten disorder samples, so that some multispin-coded words hold more than one.
    """
    for dim in (3, 4):
        models = sample_models(edwards_anderson(3, 10, dim=dim, couplings="bimodal", seed=seed), Multispin())
        yield Case(f"samples, multispin in {dim}D", models, Multispin(), 2 if dim == 3 else 1, 12)
        yield Case(f"samples, multispin in {dim}D with swaps", models[:3], Exchange(Multispin(), interval=1), 1, 4)
    for step, couplings, field in (
        (Multispin(), "bimodal", 0.0),
        (Multispin(), "bimodal", 0.3),
        (SharedMetropolis(), "gaussian", 0.3),
    ):
        models = sample_models(edwards_anderson(4, 10, dim=2, field=field, couplings=couplings, seed=seed), step)
        name = f"samples, {step.name}{' in a field' * bool(field)} with swaps, cluster moves and measurements"
        yield Case(name, models, Exchange(step, interval=2), steps=15, measured=True)
    yield from _heat_bath_cases(seed)


def _heat_bath_cases(seed: int) -> Iterator[Case]:
    """Yield the test cases of heat-bath acceptance in the sweeps that update many disorder samples at once.

    There is one for each degree whose multispin loop is unrolled, one for any other, and one for real couplings.
    """
    signs, real = Multispin(acceptance="gibbs"), SharedMetropolis(acceptance="gibbs")
    for step, couplings, dim, field in (
        *((signs, "bimodal", dim, 0.0) for dim in (2, 3, 4)),
        (signs, "bimodal", 2, 0.3),
        (real, "gaussian", 2, 0.3),
    ):
        models = sample_models(edwards_anderson(3, 10, dim=dim, field=field, couplings=couplings, seed=seed), step)
        yield Case(f"samples, heat bath of {step.name} in {dim}D{' in a field' * bool(field)}", models, step, 1, 9)


def _chain_cases(seed: int) -> Iterator[Case]:
    """Yield the test cases of the annealer in `solve`, which sweeps 32 replicas (chains) side by side.

    A lattice shares a batch with a wheel graph, whose hub has too many bonds to count in registers.
    """
    ring = np.arange(160, dtype=np.int32)
    wheel = np.vstack([np.column_stack([ring, np.roll(ring, 1)]), np.column_stack([ring, 0 * ring + len(ring)])])
    for couplings in ("bimodal", "gaussian"):
        glass = edwards_anderson(6, couplings=couplings, seed=seed)[0]
        weights = np.append(glass.couplings[: len(ring)], np.abs(glass.couplings[-len(ring) :]))
        models = [chain_model(glass, seed), ChainModel(glass, len(ring) + 1, wheel, weights).seeded(seed + 1)]
        yield _chain_case(f"spins, {models[0].layout} with selection", models, Chains(10, 2), 1)
        yield _chain_case(f"spins, two packs of {models[0].layout}", models, Chains(8, 2), 2)
        tiny = chain_model(edwards_anderson(3, couplings=couplings, seed=seed)[0], seed)
        yield _chain_case(f"spins, two bundles of {tiny.layout}", [tiny], Chains(4, 2), BUNDLE + 1)


def large_cases(seed: int, sizes: dict[str, int], rows: int) -> Iterator[Case]:
    for place, words in sizes.items():
        yield Case(f"spins, {place}", [SpinModel(_glass_of(words, seed))], KMC())
    large = edwards_anderson(24, seed=seed)[0]
    yield Case("spins, sweeps of a large lattice", [SpinModel(large)], Metropolis(), steps=6)
    yield _chain_case("spins, chains of a large lattice", [chain_model(large, seed)], Chains(4, 2), 1)
    yield from _cases_of_most_shared_memory(seed, sizes[MOST_SHARED])
    sample = edwards_anderson(6, seed=seed)[0]
    yield Case("spins, a full card", [SpinModel(sample)], KMC(), rows)
    yield Case("spins, sweeps, a full card", [SpinModel(sample)], Metropolis(), 4 * rows, 12)
    yield _chain_case("spins, chains, a full card", [chain_model(sample, seed)], Chains(4, 2), rows)
    for step, couplings in ((Multispin(), "bimodal"), (SharedMetropolis(), "gaussian")):
        models = sample_models(edwards_anderson(4, 8 * rows, couplings=couplings, seed=seed), step)
        ladders = Exchange(step, interval=2, houdayer=False)
        yield Case(f"samples, {step.name}, a full card", models, ladders, steps=8, measured=True)


def _cases_of_most_shared_memory(seed: int, words: int) -> Iterator[Case]:
    """Yield test cases of multispin and shared Metropolis sweeps that nearly fill a GPU block's shared memory.

    That memory has `words` 32-bit words.
    """
    # A site takes a word for each of two replicas. A block of one rung also draws its random words ahead.
    for name, method, couplings, words_a_site in (
        ("multispin", Multispin(), "bimodal", 2),
        ("multispin by rung", Exchange(Multispin(), interval=2, houdayer=False), "bimodal", 3.15),
        ("shared-metropolis", SharedMetropolis(), "gaussian", 2),
    ):
        side = math.isqrt(int((words - _ROOM_FOR_TALLIES) / words_a_site)) // 2 * 2
        models = sample_models(edwards_anderson(side, 3, dim=2, couplings=couplings, seed=seed), method)
        yield Case(f"samples, {name}, {MOST_SHARED}", models, method, steps=2)


def _glass_of(spins: int, seed: int) -> Ising:
    """Return a cubic spin glass cut down to its first `spins` sites, for a test that needs a state of that size."""
    glass = edwards_anderson(math.ceil(spins ** (1 / 3)), seed=seed)[0]
    is_kept = (glass.edges < spins).all(axis=1)
    return Ising(coo_matrix((glass.couplings[is_kept], glass.edges[is_kept].T), (spins, spins)))


def sample_models(samples: Sequence[Ising], method: Method) -> list[SampleModel]:
    """Build the fixed-point model of each of the `samples`, on the graph that they share.

    `method` must use multispin or shared Metropolis sweeps.
    """
    graph = fitted_to(method, samples, is_alone=False)[1]
    assert graph is not None
    return [sample_model(sample, graph, isinstance(method.mover, Multispin)) for sample in samples]


def chain_model(glass: Ising, seed: int) -> ChainModel:
    """Build a seeded `ChainModel` from the couplings of `glass`, ignoring its fields."""
    return ChainModel(glass, glass.size, glass.edges, glass.couplings).seeded(seed)


def _chain_case(name: str, models: list[ChainModel], method: Chains, packs: int) -> Case:
    return Case(name, models, method, packs * CHAINS, method.steps)
