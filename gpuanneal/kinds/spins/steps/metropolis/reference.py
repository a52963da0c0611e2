"""One Metropolis sweep, a site at a time, in the order of the graph's colours or at random.

With x = βΔE / ln 2, a flip is taken with the chance min(1, 2^-x, 2^(-(x + HESITATION) / 2)). That is
min(1, e^{-βΔE}), except that it is a little less where |βΔE| < 0.35. The ratio of the chances for x and -x
is still 2^-x, so detailed balance holds. Without the hesitation, a free spin would flip in every sweep, and
a sweep in fixed order would not be ergodic. The plain rule has none. The Gibbs rule has the chance 1 / (1 + 2^x).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.fixed import GIBBS, HESITANT, HESITATION
from gpuanneal.backends.reference.arithmetic import f32, fma, halvings
from gpuanneal.backends.reference.philox import continued
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.streams import RUN_SITES, SWEEP, SWEEP_SITE


def sweep(replica: SpinReplica, settings: SweepStep, scaled_beta: np.float32, step: int) -> int:
    """Offer every spin a flip, and return the change of energy."""
    words = continued(replica.stream.draw(SWEEP, step, -(-replica.model.size // RUN_SITES)), RUN_SITES // 2).ravel()
    words = np.column_stack([words, words >> 16 | (words & 0xFFFF) << 16]).ravel()
    change, size, sites = 0, replica.model.size, replica.model.graph.order
    if settings.random_order:
        sites = (replica.stream.draw(SWEEP_SITE, step, size)[0] * size >> 32).astype(np.int32)
    for site, allowed in zip(sites, allowance(words, settings.acceptance), strict=False):
        delta = replica.flip_energy(site)
        if f32(delta) * scaled_beta < allowed:
            replica.apply(site)
            change += delta
    return change


def allowance(words: Any, acceptance: int = HESITANT) -> Any:
    """Return, for each random word, the value of x = βΔE / ln 2 below which a flip is accepted.

    It does not depend on the state, so the fast backends compute it ahead.
    """
    drawn = halvings(words)
    if acceptance == GIBBS:  # u < 1 / (1 + 2^x) where x < log2(1 - u) - log2(u).
        return drawn - halvings(words ^ 0xFFFFFFFF)
    return np.minimum(drawn, fma(drawn, f32(2), -HESITATION if acceptance == HESITANT else f32(0)))
