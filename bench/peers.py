"""Our problems as other libraries take them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.rivals import model_of


def dwave_cost(problem: ga.Ising, reads: int, **options: Any) -> Callable[[], float]:
    """Nanoseconds an update, by its own figure for the sampling alone, which leaves out its conversions."""
    from dwave.samplers import SimulatedAnnealingSampler

    model = model_of(problem)

    def measure() -> float:
        samples = SimulatedAnnealingSampler().sample(model, num_reads=reads, num_sweeps=1000, seed=1, **options)
        return float(samples.info["timing"]["sampling_ns"]) / (reads * 1000 * problem.size)

    return measure


def peapods_model(samples: Sequence[ga.Ising], temperatures: Any) -> Any:
    """Two replicas of each of some cubic samples. Its couplings are [sample, *site, axis], to the next site."""
    import peapods

    side = round(samples[0].size ** (1 / 3))
    sites = np.arange(side**3).reshape(side, side, side)
    following = np.stack([np.roll(sites, -1, axis) for axis in range(3)], axis=-1)
    keys = np.minimum(sites[..., None], following) * side**3 + np.maximum(sites[..., None], following)
    places = np.searchsorted(samples[0].edges @ [side**3, 1], keys)
    couplings = np.ascontiguousarray([sample.couplings[places] for sample in samples])
    couplings = couplings if len(samples) > 1 else couplings[0]
    return peapods.Ising(sites.shape, couplings, np.asarray(temperatures), n_replicas=2, n_disorder=len(samples))
