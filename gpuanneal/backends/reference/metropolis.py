"""One Metropolis sweep, a site at a time in the order of the graph's colours.

With x = βΔE / ln 2, a flip is taken with the chance 2^(-x/2 - max(|x|/2, HESITATION)). That is
min(1, e^{-βΔE}), except that it is a little less where |βΔE| < 0.35. The ratio of the chances for x and -x
is still 2^-x, so detailed balance holds. Without the hesitation, a free spin would flip in every sweep, and
a sweep in fixed order would not be ergodic.
"""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.fixed import HESITATION
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import f32, happens
from gpuanneal.streams import SWEEP


def sweep(replica: SpinReplica, slope: np.float32, step: int) -> int:
    """Offer every spin a flip, and return the change of energy."""
    words = replica.stream.draw(SWEEP, step, -(-replica.model.size // 8)).T.ravel()
    # A word serves two sites, the second with its halves exchanged.
    words = np.column_stack([words, words >> 16 | (words & 0xFFFF) << 16]).ravel()
    change = 0
    for site, word in zip(replica.model.graph.order, words, strict=False):
        delta = replica.flip_energy(site)
        half = f32(delta) * (f32(-0.5) * slope)
        if happens(half - max(abs(half), HESITATION), word):
            replica.apply(site)
            change += delta
    return change
