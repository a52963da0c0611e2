"""Numba code, and the means to run it without importing Numba once it is compiled."""
