"""Problems in the fixed-point form that the steps work on.

Energies inside a step are integers, so nothing drifts and no order of summation matters. The scale
is a power of two, which keeps whole numbers exact and leaves every bit alone if a problem is doubled.
"""

from gpuanneal.models.spins import SpinModel
from gpuanneal.models.tours import TourModel

Model = SpinModel | TourModel

__all__ = ["Model", "SpinModel", "TourModel"]
