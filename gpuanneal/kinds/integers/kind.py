"""The description of models with constraints whose moves add to whole numbers as a kind of problem."""

from __future__ import annotations

from gpuanneal.backends.batch import StepTables
from gpuanneal.kinds.costs import Costs
from gpuanneal.kinds.integers.problem import Integers
from gpuanneal.kinds.kind import Cases, KernelTables, Kind
from gpuanneal.kinds.search import Searches
from gpuanneal.methods import Method
from gpuanneal.problems.model_protocol import Model


class IntegerKind(Kind[Integers]):
    problem_type = Integers
    noun = "a model with constraints"
    plural = "constrained models"

    def model_type(self) -> type[Model]:
        from gpuanneal.kinds.integers.model import IntegerModel

        return IntegerModel

    def reference(self) -> StepTables:
        from gpuanneal.kinds.integers import reference

        return reference

    def cpu(self) -> StepTables:
        from gpuanneal.kinds.integers import cpu

        return cpu

    def gpu(self) -> KernelTables:
        from gpuanneal.kinds.integers import gpu

        return gpu

    def search(self) -> Searches[Integers]:
        from gpuanneal.kinds.constrained import search

        return search

    def cases(self) -> Cases:
        from gpuanneal.kinds.integers import cases

        return cases

    def costs(self, problem: Integers) -> Costs | None:
        from gpuanneal.kinds.constrained.costs import ConstrainedCosts

        return ConstrainedCosts(problem)

    def takes(self, method: Method) -> bool:
        return self._implements(method)
