"""Validated, immutable problems."""

from gpuanneal.problems.constrained import Constrained
from gpuanneal.problems.ising import Ising
from gpuanneal.problems.tsp import TSP

Problem = Ising | TSP | Constrained

__all__ = ["TSP", "Constrained", "Ising", "Problem"]
