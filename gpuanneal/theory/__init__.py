"""The paper's theory, solved exactly: master equations, their gap, and the wiggly harmonic potential."""

from gpuanneal.theory.master import MasterEquation
from gpuanneal.theory.wiggly import Wiggly

__all__ = ["MasterEquation", "Wiggly"]
