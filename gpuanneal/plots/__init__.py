"""Figures. `overview`, `averages`, `equilibration` and `scaling` return a whole one, and the others their axes."""

from gpuanneal.plots.annealing import history, overview, spread, trace
from gpuanneal.plots.averaging import averages, equilibration, observable, overlap_distribution
from gpuanneal.plots.ensembles import edges, restarts
from gpuanneal.plots.finite_size import scaling
from gpuanneal.plots.maps import tour

__all__ = [
    "averages",
    "edges",
    "equilibration",
    "history",
    "observable",
    "overlap_distribution",
    "overview",
    "restarts",
    "scaling",
    "spread",
    "tour",
    "trace",
]
