"""Finite-size scaling: from the averages of several sizes to a critical temperature and its exponents."""
