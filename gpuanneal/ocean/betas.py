"""The values of β that the keywords of dwave-samplers' annealer describe."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, portable
from gpuanneal.kinds.registry import model_type
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.problems.base import Problem
from gpuanneal.schedule import MAX_STAGES, Schedule

KINDS = ("linear", "geometric", "custom")
_SWEEPS = 1000


def betas_of(
    problem: Ising, kind: str, ends: Any, listed: Any, sweeps: int | None, sweeps_each: int
) -> tuple[NDArray[np.float64], int, Any]:
    """Return the β of each stage, the total sweeps, and the `beta_range` to report.

    `kind`, `ends`, `listed`, `sweeps` and `sweeps_each` are the keywords `beta_schedule_type`, `beta_range`,
    `beta_schedule`, `num_sweeps` and `num_sweeps_per_beta`. More than `MAX_STAGES` values of β are thinned evenly.
    """
    sweeps = None if sweeps is None else checks.whole("num_sweeps", sweeps)
    if checks.choice("beta_schedule_type", kind, KINDS) == "custom":
        betas = _custom(listed, ends, sweeps, sweeps_each)
        kept = np.linspace(0, len(betas) - 1, min(len(betas), MAX_STAGES)).round().astype(np.int64)
        return betas[kept], len(betas) * sweeps_each, ends
    if listed is not None:
        raise ValueError(f"beta_schedule needs the beta_schedule_type 'custom', not {kind!r}")
    stages, left = divmod(_SWEEPS if sweeps is None else sweeps, sweeps_each)
    if left:
        raise ValueError(f"num_sweeps must be a multiple of num_sweeps_per_beta, {sweeps_each}")
    ends = default_range(problem) if ends is None else ends
    values = checks.real_array("beta_range", ends)
    if values.shape != (2,) or values.min() < 0:
        raise ValueError(f"beta_range must be two numbers of at least 0, not {ends!r}")
    if stages == 1:
        return values[1:], sweeps_each, ends
    if kind == "geometric" and not values.all():
        raise ValueError("a geometric schedule needs a beta_range above 0; a linear one may start at 0")
    return Schedule(kind, tuple(values), min(max(stages, 1), MAX_STAGES)).betas()[:stages], stages * sweeps_each, ends


def _custom(listed: Any, ends: Any, sweeps: int | None, sweeps_each: int) -> NDArray[np.float64]:
    if listed is None:
        raise ValueError("the beta_schedule_type 'custom' needs a beta_schedule")
    try:  # An infinite β is a quench.
        betas = np.minimum(np.array(listed, float), np.finfo(float).max)
    except (TypeError, ValueError):
        raise ValueError("beta_schedule must be a list of numbers") from None
    if betas.ndim != 1 or not betas.size or not (betas >= 0).all():
        raise ValueError("beta_schedule must be a list of at least one number, each at least 0")
    if sweeps not in (None, len(betas) * sweeps_each):
        raise ValueError(f"num_sweeps is {sweeps}, but beta_schedule makes {len(betas) * sweeps_each}; leave it out")
    if ends is not None and (ends[0], ends[-1]) != (float(listed[0]), float(listed[-1])):
        raise ValueError("beta_range differs from the ends of beta_schedule; leave it out")
    return betas


def default_range(problem: Problem) -> list[float]:
    """Return the default `beta_range` of dwave-samplers.

    At the first β, the costliest flip is accepted with probability 1/2. At the last, the chance that any of the spins
    with the weakest bias is excited is 1%. dwave-samplers takes no polynomials, so those get the range of `anneal`.
    """
    if not isinstance(problem, Ising):
        return list(model_type(problem).of(problem, False).default_betas(1))
    ends = np.concatenate([*problem.edges.T, np.arange(problem.size)])
    biases = np.abs(np.concatenate([problem.couplings, problem.couplings, problem.fields]))
    if not biases.any():
        warnings.warn("all biases are zero, so beta_range is taken as [0.1, 1]", stacklevel=4)
        return [0.1, 1.0]
    weakest = float(biases[biases > 0].min())
    odds = float(portable.log(np.array([100.0 * len(np.unique(ends[biases == weakest]))]))[0])
    return [math.log(2) / (2 * float(np.bincount(ends, biases).max())), min(odds / (2 * weakest), np.finfo(float).max)]
