"""Validated, immutable problems."""

from gpuanneal.problems.ising import Ising
from gpuanneal.problems.tsp import TSP

Problem = Ising | TSP

__all__ = ["TSP", "Ising", "Problem"]
