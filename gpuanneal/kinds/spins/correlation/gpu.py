"""The operation `CORRELATION` on a device. See `kernels/correlate.cu`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gpuanneal.backends.gpu.kernel import Kernel, uploaded
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.kinds.spins.correlation.tables import Correlations, CorrelationTables, Words

CORRELATE = Variant("correlate")


def correlator(ensemble: Any, tables: CorrelationTables) -> Callable[[Words], Correlations]:
    device = ensemble.device
    words, origins, masks, places = ensemble.spin_view()
    arrays = {"origins": origins, "masks": masks, "places": places}
    arrays |= {"link_ends": tables.link_ends, "link_spans": tables.link_spans, "axes": tables.axes}
    numbers = {"size": len(places), "dim": len(tables.axes), "plane": tables.plane, "distances": tables.distances}
    kernel = Kernel(device, CORRELATE, 0, {"words": words, **uploaded(device, arrays), **numbers})
    threads = min(MAX_BLOCK, -(-len(places) // 256) * 32)

    def correlate(earlier: Words) -> Correlations:
        found = uploaded(device, tables.blank(earlier))
        rows, times, row_words = earlier.shape
        kernel(rows // 2, threads, earlier=device.upload(earlier), times=times, row_words=row_words, **found)
        device.wait()
        return Correlations._make(device.download(array, slice(None)) for array in found.values())

    return correlate
