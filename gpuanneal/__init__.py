"""Thousands of annealing replicas at once, with the same bits on the GPU and the CPU."""

from gpuanneal.backends import BackendError
from gpuanneal.formats import read
from gpuanneal.jobs.anneal import anneal
from gpuanneal.methods import KMC
from gpuanneal.problems import TSP, Ising
from gpuanneal.problems.generate import edwards_anderson, random_map
from gpuanneal.result import ProblemResult, Result
from gpuanneal.schedule import Schedule

__version__ = "0.1.0"

__all__ = [
    "KMC",
    "TSP",
    "BackendError",
    "Ising",
    "ProblemResult",
    "Result",
    "Schedule",
    "anneal",
    "edwards_anderson",
    "random_map",
    "read",
]
