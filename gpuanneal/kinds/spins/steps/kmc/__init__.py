"""Kinetic Monte Carlo for spins: simplified, full and balanced.

The first two share their reference with all kinds, in `backends.reference`. That of balanced KMC is here.
"""
