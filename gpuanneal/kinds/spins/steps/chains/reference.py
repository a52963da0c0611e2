"""The sweep and the selection of the chains in plain NumPy."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.reference.philox import Stream
from gpuanneal.backends.reference.replicas import Replicas
from gpuanneal.backends.steps import Operation
from gpuanneal.kinds.spins.steps.chains.chain_model import (
    LEAST_SCALED_BETA,
    NOISE_BITS,
    NOISE_ROW,
    QUENCH_SWEEPS,
    TEMPERATURE_UNIT,
    ChainModel,
    noise,
    quench_shares,
)
from gpuanneal.methods.chains import BUNDLE, CHAINS
from gpuanneal.streams import CHAIN_SWEEP


class Chain:
    """One replica of the annealer of `solve`, in plain NumPy. The replicas of a bundle draw from one random stream."""

    def __init__(self, model: ChainModel, spins: NDArray[np.int8], stream: Stream, settings: object) -> None:
        self.model = model
        self.spins = spins
        self._bundle, self._lane = divmod(stream.replica, BUNDLE * CHAINS)

    def energy(self, spins: NDArray[np.int8] | None = None) -> int:
        tables = self.model.tables
        ends = (self.spins if spins is None else spins)[tables.ends // CHAINS]
        return int(tables.edge_weights[ends[::2] != ends[1::2]].sum(dtype=np.int64))

    def sweep(self, spins: NDArray[np.int8], temperature: np.float32, step: int, index: int) -> None:
        """Sweep `spins` once in place. A spin flips if its product with its local field is at most a random limit."""
        tables = self.model.tables
        key0, key1 = tables.key.tolist()
        a, b, c, _ = Stream(key0, key1, 0, self._bundle).draw(CHAIN_SWEEP, step, index + 1)[:, index]
        sites = np.arange(self.model.size)
        rows = (a + sites * ((b + c * sites) & 0xFFFFFFFF)) % 2**32 >> 32 - NOISE_BITS
        places = (NOISE_ROW * rows + self._lane) % (NOISE_ROW << NOISE_BITS)
        limits = noise()[places] * (temperature * tables.heats[tables.levels])
        row_starts = tables.starts[::2]
        first = 0
        for stop in np.unique(tables.class_ends):  # Sites of one colour are not coupled.
            entries = slice(row_starts[first], row_starts[stop])
            terms = tables.weights[entries].astype(np.int64) * spins[tables.others[entries] // CHAINS]
            fields = np.diff(np.append(0, np.cumsum(terms))[row_starts[first : stop + 1] - entries.start])
            spins[first:stop][spins[first:stop] * fields <= limits[first:stop]] *= -1
            first = stop


def _temperature(scaled_beta: np.float32) -> np.float32:
    return TEMPERATURE_UNIT / max(scaled_beta, LEAST_SCALED_BETA)


def sweep(chain: Chain, settings: object, scaled_beta: np.float32, step: int) -> int:
    """Sweep the spins of one replica (`chain`) once at `scaled_beta`, and return the change of energy."""
    before = chain.energy()
    chain.sweep(chain.spins, _temperature(scaled_beta), step, 0)
    return chain.energy() - before


def select(ensemble: Replicas, first: int, operation: Operation, steps: int) -> None:
    """Replace the worst of the 32 replicas that start at the index `first` by copies of the best of them.

    They are ranked by the energy that a copy of each reaches in a short quench.
    """
    if steps >= operation.settings:
        return
    temperatures = (_temperature(ensemble.scaled_beta(first, steps - 1)) * quench_shares()).repeat(QUENCH_SWEEPS)
    energies = []
    for chain in ensemble.replicas[first : first + CHAINS]:
        spins = chain.spins.copy()
        for index, temperature in enumerate(temperatures, 1):
            chain.sweep(spins, temperature, steps - 1, index)
        energies.append(chain.energy(spins))
    ranked = first + np.argsort(energies, kind="stable").astype(np.int32)
    replaced = ensemble.replicas[first].model.tables.replaced[0]
    ensemble.copy(ranked[:replaced], ranked[::-1][:replaced])
