"""Ising models, QUBOs and cuts."""
