"""One measurement of two replicas."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.base import Rounds, Tallies
from gpuanneal.backends.reference.ising import SpinReplica


def measure(tallies: Tallies, row: int, rounds: Rounds, a: SpinReplica, b: SpinReplica) -> None:
    """Add to a row of the tallies, in the order of `fixed.SUMS`."""
    size, differs = a.model.size, a.spins != b.spins
    energies, moments = (a.energy(), b.energy()), (int(a.spins.sum()), int(b.spins.sum()))
    gap, overlap = float(energies[0] - energies[1]), float(size - 2 * differs.sum())
    links = np.count_nonzero(np.diff(differs[a.model.graph.edges]))
    waves = 0.0
    for wave in rounds.waves:
        waves += float(wave[differs].sum()) * float(wave[differs].sum())
    squared = overlap * overlap
    linear = float(sum(energies)), gap, gap * gap, sum(moments), sum(map(abs, moments))
    tallies.sums[row] += (*linear, squared, squared * squared, links, waves)
    tallies.histogram[row, int(differs.sum()) * rounds.bins // (size + 1)] += 1
