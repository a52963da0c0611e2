"""Swaps between the rungs of a ladder, and Houdayer's cluster move between two ladders."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Ladders
from gpuanneal.backends.fixed import CHANCE_ROUNDER, FAINTEST
from gpuanneal.backends.reference.ising import SpinReplica
from gpuanneal.backends.reference.kmc import exp2, f32
from gpuanneal.backends.reference.philox import below


def swap(
    ladders: Ladders,
    first: int,
    energies: NDArray[np.int64],
    scaled_betas: NDArray[np.float32],
    words: NDArray[np.int64],
    parity: int,
) -> None:
    """One cycle for the ladder that starts at a row. Even and odd rungs take turns, which speeds round trips."""
    row_at = ladders.row_at[first : first + len(scaled_betas)]
    for rung in range(parity, len(scaled_betas) - 1, 2):
        hot, cold = row_at[rung : rung + 2]
        exponent = (scaled_betas[rung + 1] - scaled_betas[rung]) * (energies[cold] - energies[hot]).astype(f32)
        if words[rung] >> 2 < int(exp2(np.clip(exponent, FAINTEST, f32(0)), CHANCE_ROUNDER)):
            row_at[rung : rung + 2] = cold, hot
            ladders.rungs[[cold, hot]] = rung, rung + 1
            ladders.swaps[first + rung] += 1
    ladders.end_visits[row_at[0]] |= 1
    ladders.end_visits[row_at[-1]] += ladders.end_visits[row_at[-1]] & 1


def cluster_move(a: SpinReplica, b: SpinReplica, word: int) -> int:
    """Flip one connected cluster of differing sites in both. Returns what a's energy gains, and b's loses.

    The cluster is that of the first differing site from a random one on. The move changes neither
    which sites differ nor the sum of the energies, so it is always taken.
    """
    differing = np.flatnonzero(a.spins != b.spins)
    if not differing.size:
        return 0
    cluster = [differing[np.argmin((differing - below(word, a.model.size)) % a.model.size)]]
    left = set(differing) - {cluster[0]}
    for site in cluster:
        found = left.intersection(a.neighbours(site))
        left -= found
        cluster.extend(found)
    before = a.energy()
    a.spins[cluster] *= -1
    b.spins[cluster] *= -1
    return a.energy() - before
