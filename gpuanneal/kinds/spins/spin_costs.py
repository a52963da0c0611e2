"""The objective of a problem over spins or bits, as a weighted sum of terms. See `kinds.costs`."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.kinds.costs import Costs, Mask
from gpuanneal.kinds.spins.ising import Ising, ising_of
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.entries import CooMatrix


class ProductCosts(Costs):
    """An objective whose terms are products of unconstrained variables.

    A product of spins has the value ±1/2 here, so that every term spans 1. Its weight is doubled to make up for that.
    """

    def __init__(self, size: int, is_binary: bool) -> None:
        self._size = size
        self._is_binary = is_binary
        self.lowest, self.highest = (0.0, 1.0) if is_binary else (-0.5, 0.5)

    @abstractmethod
    def incidence(self) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        """Return two parallel arrays, `terms` and `variables`, that list each variable of each term."""

    def terms_at(self, state: Spins) -> Floats:
        terms, variables = self.incidence()
        downs = np.bincount(terms, state[variables] < 0, len(self.weights))
        return np.where(downs == 0 if self._is_binary else downs % 2 == 0, self.highest, self.lowest)

    def most_gain(self, light: Floats, heavy: Floats | None = None) -> float:
        """Return an upper bound on how far the terms with small weights can fall if terms with huge weights get worse.

        `light` and `heavy` are those two sets of weights. To restore a heavy term, only variables that are connected to
        it by heavy terms have to change. So only the light terms of those variables count.
        """
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        total = super().most_gain(light)
        if heavy is None:
            return total
        terms, variables = self.incidence()
        reach = np.bincount(variables, np.abs(light)[terms], self._size)
        terms, variables = terms[heavy[terms] != 0], variables[heavy[terms] != 0]
        if self._is_binary and (heavy >= 0).all():  # Clearing one bit mends a term, and spoils no other.
            return float(reach[variables].max())
        if not self._is_binary:  # So does flipping a spin that is in no other heavy term, if each term has one.
            cheapest = np.where(heavy != 0, np.inf, 0)
            is_private = np.bincount(variables)[variables] == 1
            np.minimum.at(cheapest, terms[is_private], reach[variables[is_private]])
            if np.isfinite(cheapest).all():
                return float(cheapest.max())
        nodes = self._size + len(light)
        graph = sparse.coo_array((np.ones(len(terms)), (variables, self._size + terms)), (nodes, nodes))
        clusters = connected_components(graph, directed=False)[1][: self._size]
        return min(total, float(np.bincount(clusters, reach)[clusters[variables]].max()))


class IsingCosts(ProductCosts):
    """The terms of an `Ising`: one for each coupling, followed by one for each field."""

    def __init__(self, problem: Ising) -> None:
        core = problem.core
        super().__init__(problem.size, core.is_binary)
        self._problem = problem
        self._factor = {"ising": -2.0, "maxcut": 1.0}.get(core.form, float(core.sign))
        self.weights = np.append(core.quadratic, core.linear)
        self.weights *= self._factor

    def incidence(self) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        rows, columns = self._problem.core.rows, self._problem.core.columns
        terms = np.arange(len(self.weights))
        return np.append(terms[: len(rows)], terms), np.concatenate([rows, columns, np.arange(self._size)])

    def problem_with(self, weights: Floats, is_avoided: Mask) -> Ising:
        problem = self._problem
        quadratic, linear = np.split(weights / self._factor, [len(problem.core.rows)])
        pairs = CooMatrix(problem.size, problem.core.rows, problem.core.columns, quadratic).where(quadratic != 0)
        return ising_of(problem.core.form, pairs, linear, 0.0, problem.name)
