"""One Metropolis sweep, a site at a time in the order of the graph's colours.

With x = βΔE / ln 2, a flip is taken with the chance min(1, 2^-x, 2^(-(x + HESITATION) / 2)). That is
min(1, e^{-βΔE}), except that it is a little less where |βΔE| < 0.35. The ratio of the chances for x and -x
is still 2^-x, so detailed balance holds. Without the hesitation, a free spin would flip in every sweep, and
a sweep in fixed order would not be ergodic.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.fixed import HESITATION
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import f32, fma
from gpuanneal.backends.reference.logarithm import halvings
from gpuanneal.backends.reference.philox import continued
from gpuanneal.streams import RUN_SITES, SWEEP


def sweep(replica: SpinReplica, slope: np.float32, step: int) -> int:
    """Offer every spin a flip, and return the change of energy."""
    words = continued(replica.stream.draw(SWEEP, step, -(-replica.model.size // RUN_SITES)), RUN_SITES // 2).ravel()
    words = np.column_stack([words, words >> 16 | (words & 0xFFFF) << 16]).ravel()
    change = 0
    for site, allowed in zip(replica.model.graph.order, allowance(words), strict=False):
        delta = replica.flip_energy(site)
        if f32(delta) * slope < allowed:
            replica.apply(site)
            change += delta
    return change


def allowance(words: Any) -> Any:
    """The x below which each word takes a flip. The fast backends work these out ahead."""
    drawn = halvings(words)
    return np.minimum(drawn, fma(drawn, f32(2), -HESITATION))
