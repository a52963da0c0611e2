"""The order parameter of a magnet, which is measured from the configurations that an average takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.jobs.average.observables import Observables
from gpuanneal.kinds.spins.bits import Bits
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.native.routine import Routine
from gpuanneal.results.statistics import Floats, mean, total

ORDERS = ("uniform", "staggered", "none")
LANES = 16

_LEAST_BIAS = 0.5  # The mean coupling of a magnet, over the mean size of its couplings.

_amplitudes = Routine("gpuanneal.jobs.average.overlaps", "amplitudes")


def order_for(given: Any, first: Any) -> str:
    """The order parameter that was given, or else the one that the first sample's couplings favour."""
    order = None if given is None else checks.choice("order_parameter", given, ORDERS)
    if order == "staggered" and sublattices(first) is None:
        raise ValueError(f"a staggered order parameter needs a graph with two sublattices, and {first.name} has none")
    if order is not None or not isinstance(first, Ising) or not len(first.couplings):
        return order or "none"
    bias = total(first.couplings) / total(np.abs(first.couplings))
    return (
        "uniform"
        if bias >= _LEAST_BIAS
        else "staggered"
        if -bias >= _LEAST_BIAS and sublattices(first) is not None
        else "none"
    )


def sublattices(sample: Any, observables: Observables | None = None) -> NDArray[np.int32] | None:
    """±1 for each spin, so that every coupling joins a +1 to a -1; or None if that cannot be."""
    from scipy.sparse import coo_array, csgraph

    if not isinstance(sample, Ising):
        return None
    size = sample.size
    if observables and observables.lattice:  # A diluted sample may fall apart, but its lattice does not.
        return 1 - 2 * (observables.lattice.coordinates().sum(axis=0, dtype=np.int32) & 1)
    # Each spin has two copies, and a coupling joins opposite ones. In a graph with an odd loop, the two are joined.
    rows, columns = sample.edges.T
    doubled = coo_array(
        (np.ones(2 * len(rows)), (np.append(rows, columns), np.append(columns, rows) + size)), (2 * size,) * 2
    )
    parts = csgraph.connected_components(doubled, directed=False)[1]
    return (
        None if (parts[:size] == parts[size:]).any() else np.where(parts[:size] < parts[size:], 1, -1).astype(np.int32)
    )


def series_of(
    order: str, is_connected: bool, observables: Observables, bits: Bits, samples: list[Ising]
) -> dict[str, Floats]:
    """[sample, temperature, moment] for each plain mean. `bits` are [sample, temperature, moment, replica, byte]."""
    waves = observables.waves()[: LANES - 2]
    table = np.zeros((observables.size, LANES), np.int32)
    table[:, 0] = 1
    table[:, 1 : 1 + len(waves)] = waves.T
    found = np.empty((*bits.shape[:4], LANES), np.int32)
    for sample, own, out in zip(samples, bits, found, strict=True):
        signs: Any = 1 if order == "uniform" else sublattices(sample, observables)
        if signs is None:
            raise ValueError(f"{sample.name} has no two sublattices, as the first sample has; give order_parameter")
        _amplitudes(
            out.reshape(-1, LANES), own.reshape(-1, own.shape[-1]), table * np.reshape(signs, (-1, 1)).astype(np.int32)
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
