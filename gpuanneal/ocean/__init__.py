"""Samplers for dimod and the rest of D-Wave's Ocean tools."""

try:
    import dimod as _dimod  # noqa: F401
except ImportError as _error:
    raise ImportError('gpuanneal.ocean needs dimod: in the source folder, run pip install ".[dimod]"') from _error

from gpuanneal.ocean.annealing import AnnealingSampler
from gpuanneal.ocean.solving import SolveSampler

__all__ = ["AnnealingSampler", "SolveSampler"]
