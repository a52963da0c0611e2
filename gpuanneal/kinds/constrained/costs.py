"""The terms of a model with constraints. See `kinds.costs`."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.rows import Rows
from gpuanneal.kinds.costs import Costs, Mask


class ConstrainedCosts(Costs):
    """A constrained model's objective as a list of weighted terms, so that huge weights can be found and reduced.

    The terms are the variables, their squares, their products, and each soft constraint's violation, in that order.
    """

    def __init__(self, problem: Constrained) -> None:
        self._problem = problem
        core = problem.core
        self._soft = soft = core.rows.taken(~core.rows.is_hard)
        self.heavy_ratio = 2.0**6 if len(soft.lower) else 2.0**10  # One move can take many steps in a row.
        least, most = (np.array(end, np.float64) for end in (core.encoding.least, core.encoding.most))
        _, firsts, seconds, products = core.pairs
        corners = np.array([one[firsts] * other[seconds] for one in (least, most) for other in (least, most)])
        ends = np.sort([soft.values * least[soft.columns], soft.values * most[soft.columns]], axis=0)
        low, high = (np.bincount(soft.owners(), end, len(soft.lower)) for end in ends)
        self._steps, is_certain = _steps_of(soft)
        self.has_whole_steps = bool(is_certain.all())
        excess = np.maximum(np.maximum(soft.lower - low, high - soft.upper), 0) / self._steps
        self.lowest = np.concatenate([least, np.clip(0, least, most) ** 2, corners.min(axis=0), 0 * excess])
        self.highest = np.concatenate([most, np.maximum(least**2, most**2), corners.max(axis=0), excess])
        objective = core.sign * np.concatenate([core.linear, core.squares, products])
        # A term that cannot change is a constant, however heavy it is.
        self.weights = np.append(objective, soft.weights * self._steps) * (self.highest > self.lowest)

    def terms_at(self, state: Ints) -> Floats:
        problem, soft = self._problem, self._soft
        values = problem.core.external(state[None])[0].astype(np.float64)
        sums = np.bincount(soft.owners(), soft.values * values[soft.columns], len(soft.lower))
        excess = np.maximum(soft.lower - sums, sums - soft.upper)
        products = values[problem.core.pairs.rows] * values[problem.core.pairs.columns]
        return np.concatenate([values, values**2, products, (excess > soft.tolerances) * excess / self._steps])

    def problem_with(self, weights: Floats, is_avoided: Mask) -> Constrained:
        """Copy the model with new `weights` for its terms, and make the soft constraints in `is_avoided` hard.

        An equation stays soft, since a hard one might count as one-hot, which would change how states are encoded.
        """
        problem, soft = copy.copy(self._problem), self._soft
        first_row = len(weights) - len(soft.lower)
        core = problem.core
        objective = core.sign * weights[:first_row]
        core.linear, core.squares, products = np.split(objective, [problem.size, 2 * problem.size])
        core.pairs = core.pairs._replace(values=products)
        is_hardened = is_avoided[first_row:] & (soft.lower < soft.upper)
        of_rows = np.array(core.rows.weights)
        of_rows[~core.rows.is_hard] = np.where(is_hardened, np.inf, np.abs(weights[first_row:]) / self._steps)
        core.rows = core.rows._replace(weights=of_rows)
        core.constant = 0.0
        vars(core).pop("most", None)
        return problem

    def likely_avoiders(self, is_heavy: Mask) -> list[Ints]:
        """Propose two states that may avoid the huge costs: each variable marked `is_heavy` is at its cheaper bound.

        The other variables are all at their lower bounds in one state, and at their upper bounds in the other.
        """
        size, encoding = self._problem.size, self._problem.core.encoding
        cheapest = np.where(self.weights[:size] > 0, encoding.least, encoding.most)
        states = np.where(is_heavy[:size], cheapest, [encoding.least, encoding.most])
        return list(self._problem.core.from_external(states))

    def incidence(self) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        size, (_, firsts, seconds, _) = self._problem.size, self._problem.core.pairs
        pairs = 2 * size + np.arange(len(firsts))
        terms = [np.arange(2 * size), pairs, pairs, 2 * size + len(firsts) + self._soft.owners()]
        variables = [np.arange(2 * size) % max(size, 1), firsts, seconds, self._soft.columns]
        return np.concatenate(terms), np.concatenate(variables)


def _steps_of(rows: Rows) -> tuple[Floats, Mask]:
    """Return each constraint's least nonzero violation, and whether that is certain or, as with fractions, a guess."""
    numbers = np.append(rows.values, np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0))
    owners = np.append(rows.owners(), np.tile(np.arange(len(rows.lower)), 2))
    is_odd = (numbers != np.floor(numbers)) | (np.abs(numbers) > 2.0**53)
    is_whole = np.bincount(owners, is_odd, len(rows.lower)) == 0
    divisors = np.zeros(len(rows.lower), np.int64)
    np.gcd.at(divisors, owners[~is_odd], numbers[~is_odd].astype(np.int64))
    guesses = np.where(rows.lengths > 0, rows.smallest() / 64, 1)
    is_certain = is_whole & (np.maximum(divisors, 1) >= guesses)
    return np.where(is_certain, np.maximum(divisors, 1), guesses), is_certain
