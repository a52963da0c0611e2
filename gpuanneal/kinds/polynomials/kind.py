"""The description of polynomials of spins or bits as a kind of problem."""

from __future__ import annotations

from gpuanneal.backends.batch import StepTables
from gpuanneal.kinds.cases import Cases
from gpuanneal.kinds.costs import Costs
from gpuanneal.kinds.kind import KernelTables, Kind
from gpuanneal.kinds.measuring import SampleSet
from gpuanneal.kinds.polynomials.problem import Polynomial, simplest
from gpuanneal.kinds.search import Searches
from gpuanneal.methods import Method
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Model


class PolynomialKind(Kind[Polynomial]):
    problem_type = Polynomial
    noun = "a polynomial"
    plural = "polynomials"

    def model_type(self) -> type[Model]:
        from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel

        return PolynomialModel

    def reference(self) -> StepTables:
        from gpuanneal.kinds.polynomials import reference

        return reference

    def cpu(self) -> StepTables:
        from gpuanneal.kinds.polynomials import cpu

        return cpu

    def gpu(self) -> KernelTables:
        from gpuanneal.kinds.polynomials import gpu

        return gpu

    def search(self) -> Searches[Polynomial]:
        from gpuanneal.kinds.polynomials import search

        return search

    def cases(self) -> Cases:
        from gpuanneal.kinds.polynomials import cases

        return cases

    def sample_set_type(self) -> type[SampleSet]:
        from gpuanneal.kinds.spins.observables import SpinSamples

        return SpinSamples

    def costs(self, problem: Polynomial) -> Costs | None:
        from gpuanneal.kinds.polynomials.costs import PolynomialCosts

        return PolynomialCosts(problem)

    def fitted(self, problem: Polynomial, method: Method | None) -> Problem:
        return simplest(problem)
