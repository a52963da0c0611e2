"""The order parameter of a magnet, measured from snapshots of the spins."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuanneal import checks
from gpuanneal.arrays import Floats
from gpuanneal.jobs.average.observables import Observables
from gpuanneal.jobs.average.overlaps import amplitudes
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.kinds.spins.traits import Traits, favoured_order, have_sublattices, sublattices
from gpuanneal.problems.base import Problem
from gpuanneal.problems.spin_bits import Bits
from gpuanneal.results.statistics import mean, total

ORDERS = ("uniform", "staggered", "none")
LANES = 16


def order_for(given: object, samples: Sequence[Problem], traits: Traits) -> str:
    """Return the order parameter that was given, or else the one that the samples' couplings favour."""
    if given is None:
        order = favoured_order([traits])
        return "none" if order == "staggered" and not have_sublattices(samples, traits.lattice) else order
    order = checks.choice("order_parameter", given, ORDERS)
    if order == "staggered" and sublattices(first := samples[0]) is None:
        raise ValueError(f"a staggered order parameter needs a graph with two sublattices, and {first.name} has none")
    return order


def series_of(
    order: str, is_connected: bool, observables: Observables, bits: Bits, samples: list[Ising]
) -> dict[str, Floats]:
    """Compute the powers and susceptibilities of a magnet's order parameter, each as [sample, temperature, snapshot].

    `order` is "uniform" or "staggered". `bits` holds bit-packed spins as [sample, temperature, snapshot, replica,
    byte].
    """
    waves = observables.waves()[: LANES - 2]
    table = np.zeros((observables.size, LANES), np.int32)
    table[:, 0] = 1
    table[:, 1 : 1 + len(waves)] = waves.T
    found = np.empty((*bits.shape[:4], LANES), np.int32)
    # A diluted sample may fall apart, but its lattice does not.
    lattice = observables.lattice
    common_signs = 1 if order == "uniform" else lattice.checkerboard() if lattice else None
    for sample, spins, out in zip(samples, bits, found, strict=True):
        signs = sublattices(sample) if common_signs is None else common_signs
        if signs is None:
            raise ValueError(f"a staggered order parameter needs two sublattices, and {sample.name} has none")
        amplitudes(
            out.reshape(-1, LANES),
            spins.reshape(-1, spins.shape[-1]),
            table * np.reshape(signs, (-1, 1)).astype(np.int32),
        )

    size = observables.size
    of_waves = observables.wave_height**2 * max(len(waves) // 2, 1) * size
    moments = found[..., 0] / size
    squares = moments * moments
    series = {"order_parameter": np.abs(moments), "order_m2": squares, "order_m4": squares * squares}
    if len(waves):
        series["order_susceptibility_k"] = (
            total(np.square(found[..., 1 : 1 + len(waves)], dtype=np.float64), 4) / of_waves
        )
    if is_connected:  # Half the mean square difference between two replicas is the variance.
        apart = np.square(found[..., ::2, : 1 + len(waves)] - found[..., 1::2, : 1 + len(waves)].astype(np.float64)) / 2
        series["connected_order_susceptibility"] = apart[..., 0] / size
        if len(waves):
            series["connected_order_susceptibility_k"] = total(apart[..., 1:], 4) / of_waves
    return {name: mean(values, 3) for name, values in series.items()}
