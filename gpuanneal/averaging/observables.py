"""The observables of an average, from the sums that the backends keep."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.averaging.records import Readings
from gpuanneal.averaging.statistics import Floats, Groups, by_temperature
from gpuanneal.backends import fixed
from gpuanneal.models import SpinModel
from gpuanneal.models.samples import SampleModel
from gpuanneal.problems.lattice import Lattice, lattice_of
from gpuanneal.results.data import Estimate

_MOST_BINS = 129
_MOST_WAVE_SITES = 1 << 22  # Beyond this, the waves' integers would be too coarse.


@dataclass(frozen=True)
class Observables:
    """The definitions of the observables for samples of one size.

    Energies are worked in units of `unit`, a power of two, so that no square overflows.
    """

    size: int
    lattice: Lattice | None
    unit: float
    betas: Floats  # Those that are measured.

    @classmethod
    def of(cls, model: SpinModel | SampleModel, betas: Floats) -> Observables:
        lattice = lattice_of(model.problem) if model.size <= _MOST_WAVE_SITES else None
        return cls(model.size, lattice, math.ldexp(1, 28 - model.shift), betas)

    @property
    def bins(self) -> int:
        """The number of bins of P(q). Up to 128 spins, each value of q has its own."""
        return min(self.size + 1, _MOST_BINS)

    @property
    def _wave_height(self) -> int:
        return 1 << 30 - self.size.bit_length()

    def waves(self) -> NDArray[np.int32]:
        """The cosine and sine of the longest wave along each axis."""
        if self.lattice is None:
            return np.zeros((0, self.size), np.int32)
        turns = self.lattice.coordinates()[:, None] / self.lattice.side + [[0.25], [0.0]]
        return np.rint(self._wave_height * portable.sin_turns(turns)).astype(np.int32).reshape(-1, self.size)

    def overlap_edges(self) -> Floats:
        """The edges of the bins of q, rising. Each lies half-way between two values that q can take."""
        fewest_differing = -(-np.arange(self.bins + 1) * (self.size + 1) // self.bins)
        return (1 - (2 * fewest_differing[::-1] - 1) / self.size).astype(np.float64)

    def linear(self, readings: Readings, name: str) -> dict[str, Floats]:
        """The observables that are plain means, each [pair, temperature, bin or block]."""
        sums = np.moveaxis(readings[name], -1, 0)
        size = float(self.size)
        shift, offset, links = (readings[fact][:, None, None] for fact in ("shift", "offset", "links"))
        # Half the mean square gap between two replicas is the variance of E, with no bias from autocorrelation.
        spread = self.betas[:, None] * np.ldexp(np.sqrt(sums[fixed.SUM_GAP2] / 2), -shift)
        values = {
            "energy": (np.ldexp(sums[fixed.SUM_ENERGY] / 2, -shift) + offset) / self.unit / size,
            "specific_heat": spread * spread / size,
            "magnetization": sums[fixed.SUM_MOMENT] / (2 * size),
            "abs_magnetization": sums[fixed.SUM_ABS_MOMENT] / (2 * size),
            "q2": sums[fixed.SUM_Q2] / (size * size),
            "q4": sums[fixed.SUM_Q4] / (size * size) / (size * size),
            "link_overlap": 1 - 2 * sums[fixed.SUM_LINKS] / links,
        }
        if self.lattice:  # The overlap at a site is 1 less twice whether it differs, and a wave sums to zero.
            values["susceptibility_k"] = 4 * sums[fixed.SUM_WAVES] / (self._wave_height**2 * self.lattice.dim * size)
        return values

    def estimates(self, units: dict[str, Floats], groups: Groups | None = None) -> dict[str, Estimate]:
        """Every observable from the linear ones, each [independent unit, temperature]."""
        recipes: dict[str, tuple[Any, ...]] = {name: (np.array, name) for name in units}
        recipes["binder"] = lambda q2, q4: (3 - q4 / (q2 * q2)) / 2, "q2", "q4"
        recipes["susceptibility"] = lambda q2: self.size * q2, "q2"
        if "susceptibility_k" in units:
            recipes["correlation_length"] = self._correlation_length, "q2", "susceptibility_k"
        return {
            name: by_temperature(recipe[0], *(units[k] for k in recipe[1:]), groups=groups)
            for name, recipe in recipes.items()
        }

    def _correlation_length(self, q2: Floats, at_longest_wave: Floats) -> Floats:
        """ξ/L, from the second moment of the overlap's correlations."""
        assert self.lattice is not None
        sine = portable.sin_turns(np.array([0.5 / self.lattice.side]))[0]
        return np.sqrt(np.maximum(self.size * q2 / at_longest_wave - 1, 0)) / (2 * self.lattice.side * sine)

    def free_energy(self, log_z: Floats) -> Floats:
        return -log_z / (self.betas * self.unit) / self.size
