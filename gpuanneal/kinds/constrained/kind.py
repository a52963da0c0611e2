"""The description of models with constraints as a kind of problem."""

from __future__ import annotations

from gpuanneal.backends.batch import StepTables
from gpuanneal.kinds.cases import Cases
from gpuanneal.kinds.constrained.integers import Integers, anneals_by_strides
from gpuanneal.kinds.constrained.problem import Constrained, with_tight_bounds
from gpuanneal.kinds.costs import Costs
from gpuanneal.kinds.kind import KernelTables, Kind
from gpuanneal.kinds.search import Searches
from gpuanneal.methods import KMC, Method
from gpuanneal.problems.model_protocol import Model


class ConstrainedKind(Kind[Constrained]):
    problem_type = Constrained
    noun = "a model with constraints"
    plural = "constrained models"
    has_strides = True

    def model_type(self) -> type[Model]:
        from gpuanneal.kinds.constrained.choice_model import ChoiceModel

        return ChoiceModel

    def reference(self) -> StepTables:
        from gpuanneal.kinds.constrained import reference

        return reference

    def cpu(self) -> StepTables:
        from gpuanneal.kinds.constrained import cpu

        return cpu

    def gpu(self) -> KernelTables:
        from gpuanneal.kinds.constrained import gpu

        return gpu

    def search(self) -> Searches[Constrained]:
        from gpuanneal.kinds.constrained import search

        return search

    def cases(self) -> Cases:
        from gpuanneal.kinds.constrained import cases

        return cases

    def costs(self, problem: Constrained) -> Costs | None:
        from gpuanneal.kinds.constrained.costs import ConstrainedCosts

        return ConstrainedCosts(problem)

    def default_method(self, problem: Constrained) -> Method | None:
        return KMC(moves="strides") if anneals_by_strides(problem) else None

    def fitted(self, problem: Constrained, method: Method | None) -> Constrained:
        return Integers.of(with_tight_bounds(problem)) if getattr(method, "moves", None) == "strides" else problem
