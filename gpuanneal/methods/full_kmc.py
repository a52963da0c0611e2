"""Kinetic Monte Carlo proper, with every neighbour and a clock."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends import fixed
from gpuanneal.backends.base import FULL_STEP, Step
from gpuanneal.methods.kmc import CANDIDATES, KMC
from gpuanneal.models import Model


@dataclass(frozen=True)
class FullKMC:
    """The rates of `KMC` over every neighbour: all flips, or all swaps of two cities.

    Each replica keeps a clock, which a state advances by an exponential waiting time. At `lam=0` the
    replicas follow the master equation in that time. `stay` adds a jump to the present state, which
    counts in the tilt's sum. Tours also get `candidates` uniform non-local moves a step, 32 by default and
    possibly 0, shared between `reversals` and `transports` as in `KMC`.
    """

    _name: ClassVar[str] = "full-kmc"

    lam: float = 1000.0
    candidates: int | None = None
    stay: bool = False
    _: KW_ONLY
    reversals: int | None = None
    transports: int | None = None

    def __post_init__(self) -> None:
        kinds = ("reversals", "transports")
        given = {kind: checks.whole(kind, getattr(self, kind)) for kind in kinds if getattr(self, kind) is not None}
        count = (sum(given.values()) if given else CANDIDATES) if self.candidates is None else self.candidates
        count, plain = checks.whole("candidates", count), KMC(self.lam, stay=self.stay)
        for name, value in {"lam": plain.lam, "stay": plain.stay, "candidates": count, **given}.items():
            object.__setattr__(self, name, value)
        if sum(given.values()) > count or (len(given) == 2 and sum(given.values()) != count):
            raise ValueError(
                f"the counts of {', '.join(given)} add up to {sum(given.values())}, but candidates is {count}"
            )

    def _step(self) -> Step:
        return KMC(self.lam, 1, self.stay, moves="paper")._step()._replace(kind=FULL_STEP)

    def _step_for(self, model: Model) -> Step:
        """The list is as long as the problem makes it."""
        local = model.size if model.layout == "spins" else model.size * (model.size - 1) // 2
        count = local + (0 if model.layout == "spins" else self.candidates or 0)
        if count > fixed.MAX_CANDIDATES:
            name, most = model.problem.name, fixed.MAX_CANDIDATES
            raise ValueError(
                f"full-kmc would give {name} {count:,} candidates a step, and the limit is {most:,}; use kmc"
            )
        if model.layout == "spins" or not model.moves_exist:
            return KMC(self.lam, max(count, 1), self.stay, moves="paper")._step()._replace(kind=FULL_STEP)
        whole = KMC(self.lam, count, self.stay, swaps=local, reversals=self.reversals, transports=self.transports)
        return whole._step()._replace(kind=FULL_STEP)
