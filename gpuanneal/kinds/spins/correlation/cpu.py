"""The operation `CORRELATION` on the CPU."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpuanneal.backends.protocol import Ensemble
from gpuanneal.kinds.spins.correlation import counting
from gpuanneal.kinds.spins.correlation.tables import Correlations, CorrelationTables, Words


def correlator(ensemble: Ensemble, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    def correlate(earlier: Words) -> Correlations:
        found = tables.blank(earlier)
        scratch = np.zeros((5, 64 * earlier.shape[2]), np.uint8)
        counting.correlate(found, ensemble.spin_view(), tables, earlier, scratch)
        return found

    return correlate
