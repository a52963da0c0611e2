"""The observables of an average, computed from the running sums that the backends keep."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.arrays import Floats
from gpuanneal.backends import fixed
from gpuanneal.jobs.average import configurations, recipes
from gpuanneal.jobs.measuring import Readings
from gpuanneal.kinds.spins.lattice import Lattice
from gpuanneal.kinds.spins.model import SpinModel
from gpuanneal.kinds.spins.samples import SampleModel
from gpuanneal.kinds.spins.traits import Traits
from gpuanneal.problems.spin_bits import Bits
from gpuanneal.results.statistics import Estimate, Groups, by_temperature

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
    is_gaussian: bool | None = None  # As in the samples' `Traits`.

    @classmethod
    def of(cls, model: SpinModel | SampleModel, betas: Floats, traits: Traits) -> Observables:
        """Define the observables for samples with some `traits`, of which `model` is one."""
        lattice = traits.lattice if model.size <= _MOST_WAVE_SITES else None
        return cls(model.size, lattice, math.ldexp(1, 28 - model.shift), betas, traits.is_gaussian)

    @property
    def bins(self) -> int:
        """The number of bins of P(q). Up to 128 spins, each value of q has its own."""
        return min(self.size + 1, _MOST_BINS)

    @property
    def wave_height(self) -> int:
        return 1 << 30 - self.size.bit_length()

    def waves(self) -> NDArray[np.int32]:
        """Return the cosine and sine of the smallest wave vector along each axis, as integers [wave, site]."""
        if self.lattice is None:
            return np.zeros((0, self.size), np.int32)
        turns = self.lattice.coordinates()[:, None] / self.lattice.side + [[0.25], [0.0]]
        return np.rint(self.wave_height * portable.sin_turns(turns)).astype(np.int32).reshape(-1, self.size)

    def overlap_edges(self) -> Floats:
        """Return the rising bin edges of P(q). Each lies half-way between two values that q can take."""
        fewest_differing = -(-np.arange(self.bins + 1) * (self.size + 1) // self.bins)
        return (1 - (2 * fewest_differing[::-1] - 1) / self.size).astype(np.float64)

    def linear(self, readings: Readings, name: str) -> dict[str, Floats]:
        """Compute the observables that are plain time averages, such as the energy and q², from the measured sums.

        `name` selects the time intervals in `readings`: "bins" grow geometrically, and "blocks" are of equal length.
        Each result has the axes [replica pair, temperature, interval].
        """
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
            "m2": sums[fixed.SUM_MOMENT2] / (2 * size * size),
            "m4": sums[fixed.SUM_MOMENT4] / (2 * size * size) / (size * size),
            "q2": sums[fixed.SUM_Q2] / (size * size),
            "q4": sums[fixed.SUM_Q4] / (size * size) / (size * size),
            "link_overlap": 1 - 2 * sums[fixed.SUM_LINKS] / links,
        }
        if self.lattice:  # The overlap at a site is 1 less twice whether it differs, and a wave sums to zero.
            values["susceptibility_k"] = 4 * sums[fixed.SUM_WAVES] / (self.wave_height**2 * self.lattice.dim * size)
        return values

    def connected(self, bits: Bits) -> dict[str, Floats]:
        """Compute the connected spin-glass susceptibility, at k = 0 and on a lattice also at the smallest wave vector.

        `bits` holds bit-packed spins from `configurations.by_sample`. Each result is [sample, temperature, snapshot].
        """
        powers = configurations.connected_powers(bits, self.waves()) * (4 / self.size)
        values = {"connected_susceptibility": powers[..., 0]}
        if self.lattice:
            values["connected_susceptibility_k"] = powers[..., 1] / (self.wave_height**2 * self.lattice.dim)
        return values

    def estimates(self, units: dict[str, Floats], groups: Groups | None, are_samples: bool) -> dict[str, Estimate]:
        """Estimate every observable and its error from the plain means in `units`, each [unit, temperature].

        A unit is a sample if `are_samples`, and otherwise an independent part of one sample. `groups` tells which units
        share random numbers.
        """
        known = recipes.recipes(units.keys(), self.size, self.lattice.side if self.lattice else None)
        found = {name: recipe.estimate(units, groups) for name, recipe in known.items()}
        squares, moments = units["m2"], units["abs_magnetization"]
        if are_samples:  # Each sample's own ⟨|m|⟩ is taken off, so that the disorder adds nothing.
            variance = by_temperature(np.array, squares - moments * moments, groups=groups)
        else:
            variance = by_temperature(lambda square, moment: square - moment * moment, squares, moments)
        factors = self.size * self.betas
        return {"magnetic_susceptibility": Estimate(factors * variance.mean, factors * variance.error)} | found

    def free_energy(self, log_z: Floats) -> Floats:
        return -log_z / (self.betas * self.unit) / self.size
