"""Polynomials of any order, over spins or bits."""
