"""The description of Ising models and QUBOs as a kind of problem."""

from __future__ import annotations

from gpuanneal.backends.batch import StepTables
from gpuanneal.kinds.costs import Costs
from gpuanneal.kinds.kind import Cases, KernelTables, Kind
from gpuanneal.kinds.search import Searches
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.problems.model_protocol import Model


class SpinKind(Kind[Ising]):
    problem_type = Ising
    noun = "a spin model"
    plural = "spins"

    def model_type(self) -> type[Model]:
        from gpuanneal.kinds.spins.model import SpinModel

        return SpinModel

    def reference(self) -> StepTables:
        from gpuanneal.kinds.spins import reference

        return reference

    def cpu(self) -> StepTables:
        from gpuanneal.kinds.spins import cpu

        return cpu

    def gpu(self) -> KernelTables:
        from gpuanneal.kinds.spins import gpu

        return gpu

    def search(self) -> Searches[Ising]:
        from gpuanneal.kinds.spins import search

        return search

    def cases(self) -> Cases:
        from gpuanneal.kinds.spins import cases

        return cases

    def costs(self, problem: Ising) -> Costs | None:
        from gpuanneal.kinds.spins.costs import IsingCosts

        return IsingCosts(problem)
