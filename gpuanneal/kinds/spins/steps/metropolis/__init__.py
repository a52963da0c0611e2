"""Metropolis sweeps of spins, in which each replica has its own random numbers."""
