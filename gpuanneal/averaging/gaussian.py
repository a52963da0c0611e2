"""The identity that ties the energy to the link overlap, for Gaussian couplings in equilibrium.

Integrating by parts over couplings of mean 0 and variance σ² gives, for the average over samples,

    [⟨-Σ J s s⟩] = -β σ² (number of links) (1 - [⟨q_link⟩]).

Out of equilibrium the energy is too high and the link overlap too low, so the two sides part.
"""

from __future__ import annotations

import math

import numpy as np

from gpuanneal.models.spins import SpinStates
from gpuanneal.results.statistics import Floats, total

_FEWEST_SAMPLES = 10
_FEWEST_COUPLINGS = 1000
_SIGMAS = 4


def facts_of(model: SpinStates, unit: float) -> tuple[float, ...]:
    """What the identity needs to know of a sample, in some unit of energy."""
    with np.errstate(all="ignore"):
        couplings = model.problem.couplings / unit
        fields = model.problem.fields / unit
        squares = couplings * couplings
        field = fields[0] if (fields == fields[0]).all() else np.nan
        sums = (power.sum() for power in (couplings, squares, squares * squares))
        return len(couplings), *sums, field, model.sign * model.constant / unit


def applies(facts: Floats) -> bool:
    """Whether the samples look like independent Gaussian ones."""
    count, first, second, fourth, fields = (total(column) for column in facts.T[:5])
    if len(np.unique(facts[:, 2])) < max(len(facts), _FEWEST_SAMPLES) or count < _FEWEST_COUPLINGS:
        return False
    centred = abs(first) < _SIGMAS * math.sqrt(second)
    bell_shaped = abs(fourth * count / second / second - 3) < _SIGMAS * math.sqrt(24 / count)
    return bool(centred and bell_shaped and np.isfinite(fields))


def mismatch(per_sample: dict[str, Floats], place: int, beta: float, size: int) -> Floats:
    """Left side less right, per spin, for each sample at one of the temperatures."""
    links, _, squares, _, field, offset = per_sample["couplings"].T
    energy, moment, overlap = (per_sample[name][:, place] for name in ("energy", "magnetization", "link_overlap"))
    # The variance is estimated, so each sample's part in that belongs to its scatter.
    stiffness = beta * links / size * (1 - overlap)
    count = total(links)
    variance = total(squares) / count
    of_links = energy + field * moment - offset / size
    return of_links + variance * stiffness + (squares - variance * links) * total(stiffness) / count
