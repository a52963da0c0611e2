"""Metropolis sweeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends import fixed
from gpuanneal.backends.base import METROPOLIS_SWEEP, Step
from gpuanneal.methods.kmc import KMC

ACCEPTANCES = {"hesitant": fixed.HESITANT, "plain": fixed.PLAIN, "gibbs": fixed.GIBBS}
ORDERS = ("colour", "random")


@dataclass(frozen=True, kw_only=True)
class Metropolis:
    """For spins: a step is a sweep, which offers as many flips as there are spins.

    `acceptance` is the chance that a flip is taken. "plain" is min(1, exp(-β ΔE)). "hesitant" is a little less
    where |β ΔE| < 0.35, which keeps a sweep in fixed order ergodic where ΔE = 0 is common. "gibbs" is
    1 / (1 + exp(β ΔE)). All three keep detailed balance.

    `order` is "colour", for each spin once, a colour class of the graph at a time, or "random", for spins drawn with
    replacement, which is several times slower.
    """

    _name: ClassVar[str] = "metropolis"

    acceptance: str = "hesitant"
    order: str = "colour"

    def __post_init__(self) -> None:
        checks.choice("acceptance", self.acceptance, ACCEPTANCES)
        checks.choice("order", self.order, ORDERS)

    def _step(self) -> Step:
        sweep = KMC(0, 1)._step()._replace(kind=METROPOLIS_SWEEP)
        return sweep._replace(acceptance=ACCEPTANCES[self.acceptance], random_order=self.order == "random")
