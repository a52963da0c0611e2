"""All that is taken from Numba's private modules. `pyproject.toml` bounds its version for their sake."""

from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros

__all__ = ["cgutils", "trailing_zeros"]
