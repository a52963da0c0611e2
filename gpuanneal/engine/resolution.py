"""Checks that rounding to fixed point keeps every term that matters at a run's temperatures."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.costs import Costs, Mask
from gpuanneal.kinds.lightening import light_parts, lightened
from gpuanneal.kinds.registry import costs_of, model_type
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Model

_TOLERANCE = 0.01  # Rounding blurs a term if it moves it by this fraction of itself, and of the temperature.
_THERMAL_TOLERANCE = 0.001
_MOST_BLURRED = 0.1  # The number of blurred terms that is tolerated, per variable or per term.
_COLD_STAGE = 0.9  # How far through an anneal the steps must still see all that matters. A quench may follow.
_FROZEN = 2.0**-20  # In units of fixed point. A lower temperature counts as 0.


class Temperatures(NamedTuple):
    """The range of temperatures at which a model must be accurate. Both are 0 if the model chooses its own."""

    hot: float = 0.0
    cold: float = 0.0

    @classmethod
    def of(cls, betas: NDArray[np.float64], are_measured: bool) -> Temperatures:
        rising = np.sort(betas[betas > 0]).tolist()
        if not rising:
            return cls(math.inf, math.inf)
        return cls(1 / rising[0], 1 / rising[-1 if are_measured else math.ceil(_COLD_STAGE * (len(rising) - 1))])


def lightened_model(problem: Problem, near_moves: bool, temperatures: Temperatures) -> Model:
    """Build a model in which prohibitively large costs are reduced to the least that still forbids them.

    If any was reduced, the model's energies no longer give the problem's values, so its rounding error is infinite.
    """
    if math.isinf(temperatures.hot):
        return model_type(problem).of(problem, near_moves)
    lighter, _, is_heavy = lightened(problem, temperatures.hot)
    model: Any = model_type(lighter).of(lighter, near_moves)
    if is_heavy or temperatures.hot:
        check_resolution(model, temperatures, is_thermal=False)
    if lighter is not problem:
        model.problem, model.rounding_error = problem, math.inf
    return cast(Model, model)


def check_resolution(model: Model, temperatures: Temperatures, is_thermal: bool) -> None:
    """Raise ValueError if `model` rounds away terms that matter at `temperatures`.

    Unless `is_thermal` is set, a term that larger ones always overrule does not matter.
    """
    unit, temperature = math.ldexp(2, -model.shift), temperatures.cold
    tolerance = _THERMAL_TOLERANCE if is_thermal else _TOLERANCE
    if unit / 2 <= tolerance * temperature or (costs := costs_of(problem := model.problem)) is None:
        return
    errors = np.abs(costs.weights - np.rint(costs.weights / unit) * unit)
    sizes = np.abs(light_parts(costs))
    is_blurred = (sizes > 0) & (errors > tolerance * np.maximum(sizes, temperature))
    if (count := np.count_nonzero(is_blurred)) < max(1, _MOST_BLURRED * problem.size):
        return
    if (ratio := np.abs(costs.weights).max() / np.median(sizes[is_blurred])) < costs.heavy_ratio:
        return
    lighter, _, is_heavy = lightened(problem)
    is_felt = is_thermal and temperature > _FROZEN * unit
    if (
        lighter is not problem
        or (is_felt and (is_heavy or count > _MOST_BLURRED * np.count_nonzero(sizes)))
        or _leave_most_unseen(costs, is_blurred, problem.size)
    ):
        seekers = "solve" if is_heavy or lighter is problem else "solve, or anneal with its defaults"
        raise ValueError(
            f"{problem.name} has a cost that is {ratio:.2g} times as large as {count:,} others, which the steps would "
            "round away. Make it smaller: a cost is as good as infinite once it exceeds the terms that oppose it by "
            f"50 times the temperature. To find the best state, use {seekers}"
        )


def _leave_most_unseen(costs: Costs, is_blurred: Mask, size: int) -> bool:
    """Return whether rounding to fixed point has spoilt every cost term of most of the variables that have any.

    `is_blurred` marks the spoilt terms.
    """
    if (incidence := costs.incidence()) is None:
        return bool(np.count_nonzero(is_blurred) > 4 * size)
    terms, variables = incidence
    has_terms = costs.weights != 0
    with_any, with_clear = (len(np.unique(variables[kept[terms]])) for kept in (has_terms, has_terms & ~is_blurred))
    return 2 * with_clear < with_any
