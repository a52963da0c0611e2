"""Which samples can be averaged together, and what is noted of each beside its measurements."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuanneal.averaging.gaussian import facts_of
from gpuanneal.averaging.observables import Observables
from gpuanneal.averaging.records import Readings
from gpuanneal.models import SpinModel, model_type
from gpuanneal.models.samples import SampleModel
from gpuanneal.problems import Ising
from gpuanneal.problems.lattice import lattice_of


def checked_sample(problem: Any, size: int | None = None) -> Ising:
    """A problem that can be averaged. `size` is that of the first sample."""
    noun = model_type(problem).noun
    if not isinstance(problem, Ising):
        raise ValueError(f"{problem.name} is {noun}, and an average needs spins")
    if not problem.size:
        raise ValueError(f"{problem.name} has no spins to average over")
    if size not in (None, problem.size):
        raise ValueError(
            f"{problem.name} has {problem.size:,} spins, and the first sample has {size:,}; average each size by itself"
        )
    return problem


def sample_readings(models: Sequence[SpinModel | SampleModel], observables: Observables) -> Readings:
    """What is known of some samples beforehand, with a row for each."""
    return {
        "shift": np.array([model.shift for model in models]),
        "offset": np.array([model.sign * model.constant for model in models]),
        "links": np.array([model.links for model in models]),
        "on_lattice": np.array([lattice_of(model.problem) == observables.lattice for model in models]),
        "couplings": np.array([facts_of(model, observables.unit) for model in models]),
        "lost": np.array([model.lost for model in models]),
    }
