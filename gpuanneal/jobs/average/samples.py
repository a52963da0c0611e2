"""Checks that samples can be averaged together, and the facts and fingerprints that are stored about them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuanneal.jobs.average.gaussian import facts_of
from gpuanneal.jobs.average.observables import Observables
from gpuanneal.jobs.measuring import Readings
from gpuanneal.kinds.registry import kind_of
from gpuanneal.kinds.spins.lattice import lies_on
from gpuanneal.kinds.spins.model import SpinModel
from gpuanneal.kinds.spins.samples import SampleModel
from gpuanneal.kinds.spins.states import SpinProblem
from gpuanneal.problems.base import Problem


def checked_sample(problem: Problem, size: int | None = None) -> SpinProblem:
    """Return `problem`, or raise ValueError unless it is a spin model with `size` spins, as the first sample has."""
    noun = kind_of(problem).noun
    if not isinstance(problem, SpinProblem):
        raise ValueError(f"{problem.name} is {noun}, and an average needs spins")
    if not problem.size:
        raise ValueError(f"{problem.name} has no spins to average over")
    if size not in (None, problem.size):
        raise ValueError(
            f"{problem.name} has {problem.size:,} spins, and the first sample has {size:,}; average each size by itself"
        )
    return problem


def sample_readings(models: Sequence[SpinModel | SampleModel], observables: Observables) -> Readings:
    """Return the facts about each disorder sample that need no simulation, as named arrays with a row for each model.

    They include its fixed-point scale, its energy offset, its number of bonds and the moments of its couplings.
    """
    if len(models) > 1 and all(isinstance(model, SampleModel) and model.moments is not None for model in models):
        return _readings_of_generated(models, observables)
    lattice = observables.lattice
    return {
        "shift": np.array([model.shift for model in models]),
        "offset": np.array([model.sign * model.constant for model in models]),
        "links": np.array([model.links for model in models]),
        "on_lattice": np.array([bool(lattice and lies_on(model.problem, lattice)) for model in models]),
        "couplings": facts_of(models, observables.unit),
        "lost": np.array([model.lost for model in models]),
    }


def _readings_of_generated(models: Sequence[Any], observables: Observables) -> Readings:
    """Return the facts that need no simulation, as `sample_readings` does, but faster for generated lattice samples.

    Only their couplings differ, so just one problem is built.
    """
    readings = {key: row.repeat(len(models), 0) for key, row in sample_readings(models[:1], observables).items()}
    for name in ("shift", "links", "lost"):
        readings[name] = np.array([getattr(model, name) for model in models])
    moments = np.concatenate([model.moments for model in models]).reshape(-1, 3)
    readings["couplings"][:, 1:4] = moments * (1 / observables.unit) ** np.array([1, 2, 4])
    return readings
