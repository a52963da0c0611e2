"""Metropolis sweeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpuanneal.backends.base import METROPOLIS_SWEEP, Step
from gpuanneal.methods.kmc import KMC


@dataclass(frozen=True)
class Metropolis:
    """For spins: a step is a sweep, which offers each spin a flip, a colour class of the graph at a time.

    A flip is taken with the chance min(1, exp(-β ΔE)), or a little less where |β ΔE| < 0.35. That
    keeps detailed balance, and keeps the sweep ergodic where ΔE = 0 is common.
    """

    _name: ClassVar[str] = "metropolis"

    def _step(self) -> Step:
        return KMC(0, 1)._step()._replace(kind=METROPOLIS_SWEEP)
