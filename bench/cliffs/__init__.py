"""A search for cliffs: points at which an update suddenly costs more, or `solve` loses to a plain anneal.

`families` makes the problems, `sweeps` measures the curves, `curves` flags their points, and `figure` draws them.
"""
