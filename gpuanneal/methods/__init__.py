"""The settings of each method."""

from gpuanneal.methods.kmc import KMC

__all__ = ["KMC"]
