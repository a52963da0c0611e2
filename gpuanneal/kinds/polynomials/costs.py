"""The terms of a polynomial. See `kinds.costs`."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints, Longs
from gpuanneal.kinds.costs import Mask
from gpuanneal.kinds.polynomials.problem import Polynomial, polynomial_of
from gpuanneal.kinds.polynomials.terms import Terms
from gpuanneal.kinds.spins.spin_costs import ProductCosts


class PolynomialCosts(ProductCosts):
    """One weighted term for each of the polynomial's terms, in the same order."""

    def __init__(self, problem: Polynomial) -> None:
        super().__init__(problem.size, problem.core.is_binary)
        self._problem = problem
        self._factor = 1.0 if problem.core.is_binary else 2.0
        self.weights = self._factor * problem.core.terms.weights

    def incidence(self) -> tuple[Longs, Ints]:
        return self._problem.core.terms.owners(), self._problem.core.terms.members

    def problem_with(self, weights: Floats, is_avoided: Mask) -> Polynomial:
        terms, is_kept = self._problem.core.terms, weights != 0
        starts = np.append(0, np.cumsum(terms.orders[is_kept]))
        kept = Terms(starts, terms.members[is_kept.repeat(terms.orders)], weights[is_kept] / self._factor)
        return polynomial_of(self._is_binary, kept, 0.0, range(self._size), self._problem.name)
