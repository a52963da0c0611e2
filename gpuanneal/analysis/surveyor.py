"""The `Duty` of `average`: which samples belong, and what is noted of each beside its measurements."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.analysis.gaussian import facts_of
from gpuanneal.analysis.observables import Frame
from gpuanneal.driver.flight import Flight
from gpuanneal.driver.setup import checked_problem
from gpuanneal.driver.surveying import Surveying
from gpuanneal.methods import KMC
from gpuanneal.models import Model, SpinModel
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Ising
from gpuanneal.problems.lattice import lattice_of


class Surveyor(NamedTuple):
    frame: Frame

    def meet(self, model: Model) -> None:
        checked_sample(model.problem, self.frame.size)

    def attend(self, flight: Flight, threads: Threads) -> Surveying:
        batch = flight.batch
        facts, slots = [self._about(model) for model in batch.models], batch.plan.slots[:: 2 * batch.rounds.team]
        return Surveying(flight, {name: np.array([own[name] for own in facts])[slots] for name in facts[0]})

    def _about(self, model: SpinModel) -> dict[str, Any]:
        return {
            "shift": model.shift,
            "offset": model.sign * model.constant,
            "links": model.graph.links,
            "on_lattice": lattice_of(model.problem) == self.frame.lattice,
            "couplings": facts_of(model, self.frame.unit),
            "lost": model.lost,
        }


def checked_sample(problem: Any, size: int | None = None) -> Ising:
    """`size` is that of the first sample."""
    if not isinstance(checked_problem(problem, KMC()), Ising):
        raise ValueError(f"{problem.name} is a tour, and an average needs spins")
    if not problem.size:
        raise ValueError(f"{problem.name} has no spins to average over")
    if size not in (None, problem.size):
        raise ValueError(
            f"{problem.name} has {problem.size:,} spins, and the first sample has {size:,}; average each size by itself"
        )
    sample: Ising = problem
    return sample
