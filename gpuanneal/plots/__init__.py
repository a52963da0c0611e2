"""Figures. `overview` and `averages` return a whole one. The others return the axes that they draw on."""

from gpuanneal.plots.annealing import history, overview, spread, tour, trace
from gpuanneal.plots.averaging import averages, observable, overlap_distribution

__all__ = ["averages", "history", "observable", "overlap_distribution", "overview", "spread", "tour", "trace"]
