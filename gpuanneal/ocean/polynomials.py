"""What both samplers need to take polynomials."""

from __future__ import annotations

from typing import Any

import dimod

from gpuanneal.kinds.polynomials.problem import Polynomial
from gpuanneal.kinds.spins.problem import Ising


class PolynomialSampler(dimod.Sampler, dimod.PolySampler):
    """A sampler whose `sample` takes polynomials too. dimod adds `sample_hubo` and `sample_hising`."""

    def sample_poly(self, polynomial: dimod.BinaryPolynomial, **keywords: Any) -> dimod.SampleSet:
        """Sample a polynomial of any order, with the keywords of `sample`."""
        return self.sample(polynomial, **keywords)


def problem_of(model: Any) -> Any:
    """The problem of a quadratic model or of a polynomial."""
    is_polynomial = isinstance(model, dimod.BinaryPolynomial)
    return Polynomial.from_dimod(model)._simplest() if is_polynomial else Ising.from_dimod(model)
