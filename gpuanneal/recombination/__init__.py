"""Combining the states of an ensemble, and the search that `solve` builds on that. It runs on the host."""
