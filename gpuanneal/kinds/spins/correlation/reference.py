"""The operation `CORRELATION` in plain NumPy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuanneal.backends.protocol import Ensemble
from gpuanneal.kinds.spins.correlation.tables import Correlations, CorrelationTables, Words
from gpuanneal.problems import spin_bits


def correlator(ensemble: Ensemble, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    def correlate(earlier: Words) -> Correlations:
        spins = ensemble.states(False, slice(None))
        before = spin_bits.unpacked(earlier.view(np.uint8), spins.shape[1])
        changed = np.count_nonzero(before != spins[:, None], axis=2)
        counts = []
        for pair, (a, b) in enumerate(zip(spins[::2], spins[1::2], strict=True)):
            differs = a != b
            first, second = differs[tables.link_ends[slice(*tables.link_spans[pair])]].T
            planes = differs[tables.axes]
            apart = [planes != np.roll(planes, r * tables.plane, axis=1) for r in range(1, tables.distances + 1)]
            of_pair = map(np.count_nonzero, (a < 0, b < 0, differs, first != second))
            counts.append([*of_pair, *(changed[2 * pair] + changed[2 * pair + 1]), *map(np.count_nonzero, apart)])
        return Correlations(np.array(counts, np.int64), spin_bits.packed(spins).view(np.uint32))

    return correlate
