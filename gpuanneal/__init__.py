"""Thousands of annealing replicas at once, with the same bits on the GPU and the CPU."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from gpuanneal.version import __version__ as __version__

if TYPE_CHECKING:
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
    from gpuanneal.methods import (
        KMC,
        BalancedKMC,
        Exchange,
        FullKMC,
        Metropolis,
        Multispin,
        Population,
        SharedMetropolis,
    )
    from gpuanneal.problems import TSP, Constrained, Ising
    from gpuanneal.problems.generate import edwards_anderson, random_map
    from gpuanneal.problems.spin_glasses import spin_glass
    from gpuanneal.results.averages import Averages
    from gpuanneal.results.data import Estimate
    from gpuanneal.results.problem import ProblemResult
    from gpuanneal.results.result import Result
    from gpuanneal.schedule import Schedule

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

# Each name is imported from its module when it is first used. So a command loads only what it needs, and can
# answer Ctrl-C while it does.
_NAMES_IN = {
    "backends": ("BackendError",),
    "finite_size.result": ("Scaling",),
    "formats": ("read",),
    "formats.tours": ("read_tour",),
    "jobs.anneal": ("anneal",),
    "jobs.average": ("average", "study"),
    "jobs.merge": ("merge",),
    "jobs.recombine": ("recombine",),
    "jobs.resume": ("load", "resume"),
    "jobs.scale": ("scaling",),
    "jobs.solve": ("solve",),
    "methods": (
        "KMC",
        "BalancedKMC",
        "Exchange",
        "FullKMC",
        "Metropolis",
        "Multispin",
        "Population",
        "SharedMetropolis",
    ),
    "problems": ("TSP", "Constrained", "Ising"),
    "problems.generate": ("edwards_anderson", "random_map"),
    "problems.spin_glasses": ("spin_glass",),
    "results.averages": ("Averages",),
    "results.data": ("Estimate",),
    "results.problem": ("ProblemResult",),
    "results.result": ("Result",),
    "schedule": ("Schedule",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
