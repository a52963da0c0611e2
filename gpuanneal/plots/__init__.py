"""Figures. `overview`, `averages`, `equilibration` and `scaling` return a whole one, and the others their axes."""

from gpuanneal.plots.annealing import history, overview, spread, tour, trace
from gpuanneal.plots.averaging import averages, equilibration, observable, overlap_distribution
from gpuanneal.plots.finite_size import scaling

__all__ = [
    "averages",
    "equilibration",
    "history",
    "observable",
    "overlap_distribution",
    "overview",
    "scaling",
    "spread",
    "tour",
    "trace",
]
