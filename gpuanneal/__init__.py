"""Thousands of annealing replicas at once, with the same bits on the GPU and the CPU."""

from gpuanneal.backends import BackendError
from gpuanneal.finite_size.result import Scaling
from gpuanneal.formats import read
from gpuanneal.formats.tours import read_tour
from gpuanneal.jobs.anneal import anneal
from gpuanneal.jobs.average import average, study
from gpuanneal.jobs.merge import merge
from gpuanneal.jobs.recombine import recombine
from gpuanneal.jobs.resume import load, resume
from gpuanneal.jobs.scale import scaling
from gpuanneal.jobs.solve import solve
from gpuanneal.methods import KMC, BalancedKMC, Exchange, FullKMC, Metropolis, Multispin, Population, SharedMetropolis
from gpuanneal.problems import TSP, Constrained, Ising
from gpuanneal.problems.generate import edwards_anderson, random_map
from gpuanneal.problems.spin_glasses import spin_glass
from gpuanneal.results.averages import Averages
from gpuanneal.results.data import Estimate
from gpuanneal.results.problem import ProblemResult
from gpuanneal.results.result import Result
from gpuanneal.schedule import Schedule
from gpuanneal.version import __version__ as __version__

__all__ = [
    "KMC",
    "TSP",
    "Averages",
    "BackendError",
    "BalancedKMC",
    "Constrained",
    "Estimate",
    "Exchange",
    "FullKMC",
    "Ising",
    "Metropolis",
    "Multispin",
    "Population",
    "ProblemResult",
    "Result",
    "Scaling",
    "Schedule",
    "SharedMetropolis",
    "anneal",
    "average",
    "edwards_anderson",
    "load",
    "merge",
    "random_map",
    "read",
    "read_tour",
    "recombine",
    "resume",
    "scaling",
    "solve",
    "spin_glass",
    "study",
]
