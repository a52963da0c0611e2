"""Reducing huge weights ("big M" penalties), so that the other terms keep their precision in fixed point.

A prohibitive cost need only outweigh what the other terms can gain. Two rules cut it down to that, and leave the
optimal states unchanged:

- If some state avoids all the heavy costs, then so does the best state, and each can be capped.
- If the heavy weights are whole multiples of one unit, but for light remainders, then the unit can shrink. This covers
  penalties that are added to an objective, and equal costs of which some must be paid.

At a temperature above 0 the costs stay heavy enough that the Boltzmann distribution is the same too.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats, States
from gpuanneal.kinds.costs import Costs, Mask
from gpuanneal.kinds.registry import costs_of, model_type
from gpuanneal.problems.base import Problem

_MARGIN = 1.25  # A lightened cost is this many times the most that paying it can gain.
_THERMAL_MARGIN = 64  # It is heavier by this many times the temperature.
_MOST_RATIO = 2.0**14  # The cap on a lightened cost over the largest light term. More would lose precision again.
_LEAST_SAVING = 4  # Lightening must divide a weight by this much.
_OUTLIER = 64  # A weight above this many times the median is an outlier.
_LEAST_SHARE = 0.1  # The fewest light terms per variable. Fewer are just the tail of the weights' distribution.
_ROUNDING = 2.0**-48  # A remainder within this share of its weight is the rounding of a float.
_SAMPLE = 32  # Weights on which a unit is tried first.
_MOST_DIVISOR = 10  # A unit is a heavy weight over a whole number up to this.
_MOST_DESCENTS = 16
_DESCENT_TERMS = 1 << 20  # The budget of terms for all descents after the first two.


class Lightened(NamedTuple):
    """A stand-in problem with its "big M" weights reduced. `is_exact` if it surely has the same optimal states."""

    problem: Problem
    is_exact: bool
    is_heavy: bool = False  # Whether it still has heavy costs, which no rule can lighten.


def lightened(problem: Problem, temperature: float = 0.0) -> Lightened:
    """Return a stand-in for `problem` with its huge ("big M") weights reduced, so that the others keep their precision.

    Penalties that some state avoids are capped, and a large unit that weights share is shrunk, until neither helps.
    They stay large enough to deter at the `temperature`. If nothing applies, the stand-in is the `problem` itself.
    """
    is_exact, is_heavy = True, None
    while (costs := costs_of(problem)) is not None:
        is_heavy = _heavy_terms(costs, problem.size)
        lighter = None if is_heavy is None else _capped(problem, costs, is_heavy, temperature)
        if (lighter := lighter or _with_smaller_unit(costs, temperature)) is None:
            break
        problem, is_exact = lighter.problem, is_exact and lighter.is_exact and costs.has_whole_steps
    return Lightened(problem, is_exact, is_heavy is not None)


def lightened_around(problem: Problem, state: States) -> Problem:
    """Make a problem that optimises the ordinary terms while paying no huge ("big M") cost beyond those `state` pays.

    The huge costs that the `state` pays in full are dropped, and the others are capped.
    """
    costs = costs_of(problem)
    assert costs is not None
    is_heavy = _heavy_terms(costs, problem.size)
    assert is_heavy is not None
    terms = costs.terms_at(state)
    is_paid = is_heavy & (terms == np.where(costs.weights > 0, costs.highest, costs.lowest))
    light, signs = costs.weights * ~is_heavy, np.sign(costs.weights) * (is_heavy & ~is_paid)
    cap = _deterrent(costs, light, signs if signs.any() else None, 0.0)[0]
    return costs.problem_with(light + cap * signs, is_heavy & _are_at_best(costs, terms))


def light_parts(costs: Costs) -> Floats:
    """Return the weights without their "big M" parts: the remainders, if they are all near multiples of one large unit.

    If there is no such unit, return the weights as they are.
    """
    split = _split(costs.weights, costs.heavy_ratio)
    return costs.weights if split is None else split.remainders


def _deterrent(costs: Costs, light: Floats, heavy: Floats | None, temperature: float) -> tuple[float, bool]:
    """Return a penalty weight larger than any gain in the ordinary (`light`) terms, and whether that is guaranteed."""
    largest = float((np.abs(light) * (costs.highest - costs.lowest)).max())
    gain = max(costs.most_gain(light, heavy), float(np.abs(light).max()))
    weight = _MARGIN * min(gain, _MOST_RATIO * largest) + _THERMAL_MARGIN * min(temperature, 1e300)
    # Few leading bits keep sums of whole weights exact.
    mantissa, exponent = math.frexp(weight)
    return math.ldexp(math.ceil(8 * mantissa), exponent - 3), gain <= _MOST_RATIO * largest


def _heavy_terms(costs: Costs, variables: int) -> Mask | None:
    """Return a mask of the terms so heavy that the others lose their precision, or None if there are none.

    These are the terms above the highest gap at which one weight outweighs all the lighter ones together. If the sorted
    weights have no such gap, they are a few outliers, of which the heaviest outweighs all the other terms.
    """
    sizes = np.abs(costs.weights)
    most_light = sizes.max(initial=0) / costs.heavy_ratio
    fewest = max(1, math.ceil(_LEAST_SHARE * variables))
    is_term = sizes > 0
    if (light := np.count_nonzero(is_term & (sizes <= most_light))) < fewest:
        return None
    may_have_outliers = 2 * light >= np.count_nonzero(is_term)
    if not may_have_outliers:  # Only a gap can then be found, so most of a large problem need not be sorted.
        is_term &= sizes <= sizes.min(where=sizes > most_light, initial=np.inf)
    order = np.flatnonzero(is_term)[np.argsort(sizes[is_term], kind="stable")]
    rising, swings = sizes[order], (sizes * (costs.highest - costs.lowest))[order]
    below = np.minimum(np.cumsum(swings), _MOST_RATIO * np.maximum.accumulate(swings))
    is_cut = (rising[1:] > _LEAST_SAVING * below[:-1]) & (rising[:-1] <= most_light)
    if len(cuts := np.flatnonzero(is_cut[fewest - 1 :])):
        return np.array(sizes > rising[fewest - 1 + cuts[-1]])
    median = rising[(len(rising) - 1) // 2]
    last = int(np.searchsorted(rising, _OUTLIER * median, "right")) - 1
    are_few = len(rising) - 1 - last <= variables
    if may_have_outliers and are_few and rising[-1] > _LEAST_SAVING * below[last]:
        return np.array(sizes > rising[last])
    return None


def _are_at_best(costs: Costs, terms: Floats) -> Mask:
    return np.array(terms == np.where(costs.weights > 0, costs.lowest, costs.highest))


def _capped(problem: Problem, costs: Costs, is_heavy: Mask, temperature: float) -> Lightened | None:
    """Return the problem with its huge weights (`is_heavy`) capped at just enough to outweigh all other terms.

    Return None if that saves little, or if a few descents find no feasible state that avoids all those costs.
    """
    cap, is_exact = _deterrent(costs, costs.weights * ~is_heavy, costs.weights * is_heavy, temperature)
    if _LEAST_SAVING * cap > np.abs(costs.weights).max():
        return None
    weights = np.clip(costs.weights, -cap, cap)
    for state in itertools.chain(costs.likely_avoiders(is_heavy), _local_minima(costs, weights)):
        is_feasible = np.isfinite(problem.core.reported(problem.core.values(state[None])))[0]
        if is_feasible and _are_at_best(costs, costs.terms_at(state))[is_heavy].all():
            return Lightened(costs.problem_with(weights, np.abs(costs.weights) > cap), is_exact)
    return None


def _local_minima(costs: Costs, weights: Floats) -> Iterator[States]:
    """Yield local minima under the given `weights`, from a fixed sequence of random starts."""
    problem = costs.problem_with(weights, np.zeros(len(weights), bool))
    model = model_type(problem).of(problem, True)
    for replica in range(min(_MOST_DESCENTS, 2 + _DESCENT_TERMS // len(weights))):
        yield model.polished(model.random_states(0, 0, range(replica, replica + 1)), np.zeros(1, np.int32))[0]


class _Split(NamedTuple):
    """Some weights, each as a multiple of a unit plus a remainder."""

    unit: float
    multiples: Floats
    remainders: Floats


def _split(weights: Floats, ratio: float) -> _Split | None:
    """Write the `weights` as multiples of one large unit plus small remainders, or return None if no unit fits.

    The remainders must be `ratio` times smaller than the largest weight, and must not all be 0.
    """
    top = float(max(weights.max(initial=0), -weights.min(initial=0)))
    if top < ratio and top.is_integer() and (weights == np.rint(weights)).all():
        return None
    for unit in _likely_units(weights, top / ratio):
        multiples = np.rint(weights / unit)
        remainders = weights - multiples * unit
        remainders[np.abs(remainders) <= _ROUNDING * np.abs(weights)] = 0
        if (largest := np.abs(remainders).max()) <= min(top / ratio, unit / 64):
            return _Split(unit, multiples, remainders) if largest else None
    return None


def _likely_units(weights: Floats, most_remainder: float) -> list[float]:
    """Return the units that divide a sample of the heavy `weights`, but for remainders up to `most_remainder`.

    Every problem passes through here, and its first few weights usually rule out all units. So plain Python is quicker
    than NumPy.
    """
    sizes = map(abs, weights[:: max(1, len(weights) // _SAMPLE)].tolist())
    if len(sample := [size for size in sizes if size > most_remainder]) >= _SAMPLE // 2:
        lightest = min(sample)
    else:
        heavy = np.abs(weights[np.abs(weights) > most_remainder])
        sample, lightest = heavy[:: max(1, len(heavy) // _SAMPLE)].tolist(), float(heavy.min())
    sample.sort()
    # The commonest weight is the likeliest to have no remainder of its own.
    multiples = dict.fromkeys([statistics.mode(sample), lightest])
    units = [multiple / divisor for divisor in range(1, _MOST_DIVISOR + 1) for multiple in multiples]
    while units and sample:
        weight = sample.pop()
        units = [unit for unit in units if unit and abs(math.remainder(weight, unit)) <= min(most_remainder, unit / 64)]
    return units


def _with_smaller_unit(costs: Costs, temperature: float) -> Lightened | None:
    """Rewrite weights of the form k × M + remainder with a smaller "big M" that still outweighs the remainders.

    Return the new problem, or None if there is no such M or little is saved. The remainders may have a large unit of
    their own, which then shrinks first.
    """
    splits: list[_Split] = []
    while (split := _split(splits[-1].remainders if splits else costs.weights, costs.heavy_ratio)) is not None:
        splits.append(split)
    if not splits:
        return None
    weights, is_exact = splits[-1].remainders, True
    for place, split in reversed(list(enumerate(splits))):
        heavy = None if place else split.multiples  # An inner level gets the general bound: heavier terms may block it.
        if _LEAST_SAVING * _deterrent(costs, split.remainders, heavy, temperature)[0] <= split.unit:
            unit, is_certain = _deterrent(costs, weights, heavy, temperature)
            weights, is_exact = split.multiples * unit + weights, is_exact and is_certain
        elif place:
            weights = splits[place - 1].remainders
        else:
            return None
    return Lightened(costs.problem_with(weights, np.zeros(len(weights), bool)), is_exact)
