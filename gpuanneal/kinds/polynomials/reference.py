"""The steps for polynomials in plain NumPy. They are those of spins, with every ΔE computed afresh from the terms."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuanneal.backends.steps import CORRELATION, MEASUREMENT, SWAP, StepKind
from gpuanneal.kinds.spins import reference as spins
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.flips import SpinReplica


class PolynomialReplica(SpinReplica):
    model: Any

    def _total(self, terms: Iterable[int], spins: Spins) -> int:
        starts, members, _ = self.model.terms
        values = np.maximum(spins, 0) if self.model.is_binary else spins
        return sum(int(self.model.weights[t]) * int(values[members[starts[t] : starts[t + 1]]].prod()) for t in terms)

    def flip_energy(self, site: int) -> int:
        terms = self.model.site_terms[self.model.site_starts[site] : self.model.site_starts[site + 1]]
        flipped = self.spins.copy()
        flipped[site] *= -1
        return self._total(terms, flipped) - self._total(terms, self.spins)

    def energy(self) -> int:
        return self._total(range(len(self.model.weights)), self.spins)


STEPS = {kind: (PolynomialReplica, spins.STEPS[kind][1]) for kind in (StepKind.KMC, StepKind.METROPOLIS)}
OPERATIONS = {name: spins.OPERATIONS[name] for name in (SWAP, MEASUREMENT, CORRELATION)}
