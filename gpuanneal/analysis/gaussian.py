"""The identity that ties the energy to the link overlap, for Gaussian couplings in equilibrium.

Integrating by parts over couplings of mean 0 and variance σ² gives, for the average over samples,

    [⟨-Σ J s s⟩] = -β σ² (number of links) (1 - [⟨q_link⟩]).

Out of equilibrium the energy is too high and the link overlap too low, so the two sides part.
"""

from __future__ import annotations

import math

import numpy as np

from gpuanneal.analysis.statistics import Floats, total
from gpuanneal.models import SpinModel

_FEWEST_SAMPLES, _FEWEST_COUPLINGS = 10, 1000
_SIGMAS = 4


def facts_of(model: SpinModel, unit: float) -> tuple[float, ...]:
    """What the identity needs to know of a sample, in some unit of energy."""
    with np.errstate(all="ignore"):
        couplings, fields = model.problem.couplings / unit, model.exact_fields / unit
        squares, field = couplings * couplings, fields[0] if (fields == fields[0]).all() else np.nan
        sums = (power.sum() for power in (couplings, squares, squares * squares))
        return len(couplings), *sums, field, model.sign * model.constant / unit


def mismatch(facts: Floats, per_sample: dict[str, Floats], betas: Floats, size: int) -> Floats | None:
    """Left side less right, per spin, for each sample. None unless they look like independent Gaussian ones."""
    count, first, second, fourth, fields, _ = total(facts)
    if len(np.unique(facts[:, 2])) < max(len(facts), _FEWEST_SAMPLES) or count < _FEWEST_COUPLINGS:
        return None
    centred = abs(first) < _SIGMAS * math.sqrt(second)
    bell_shaped = abs(fourth * count / second / second - 3) < _SIGMAS * math.sqrt(24 / count)
    if not (centred and bell_shaped and np.isfinite(fields)):
        return None
    links, field, offset = (facts[:, column, None] for column in (0, 4, 5))
    of_links = per_sample["energy"] + field * per_sample["magnetization"] - offset / size
    # The variance is estimated, so each sample's part in that belongs to its scatter.
    stiffness = betas * links / size * (1 - per_sample["link_overlap"])
    variance = second / count
    return of_links + variance * stiffness + (facts[:, 2, None] - variance * links) * total(stiffness) / count
