"""Genetic renormalisation."""
