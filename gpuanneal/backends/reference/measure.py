"""One measurement of two replicas."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.batch import Cycle, Totals
from gpuanneal.backends.reference.ising import SpinReplica


def measure(totals: Totals, row: int, cycle: Cycle, a: SpinReplica, b: SpinReplica) -> None:
    """Add to a row of the totals, in the order of `fixed.SUMS`."""
    size, differs = a.model.size, a.spins != b.spins
    energies, moments = (a.energy(), b.energy()), (int(a.spins.sum()), int(b.spins.sum()))
    gap, overlap = float(energies[0] - energies[1]), float(size - 2 * differs.sum())
    links = np.count_nonzero(np.diff(differs[a.model.graph.edges]))
    waves = 0.0
    for wave in cycle.waves:
        waves += float(wave[differs].sum()) * float(wave[differs].sum())
    squared = overlap * overlap
    linear = float(sum(energies)), gap, gap * gap, sum(moments), sum(map(abs, moments))
    m2 = [float(moment) * float(moment) for moment in moments]
    powers = m2[0] + m2[1], m2[0] * m2[0] + m2[1] * m2[1]
    totals.sums[row] += (*linear, squared, squared * squared, links, waves, *powers)
    totals.histogram[row, int(differs.sum()) * cycle.bins // (size + 1)] += 1
