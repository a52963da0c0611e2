"""Compiled loops that compute overlaps and Fourier amplitudes from snapshots, which have one bit for each spin."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.native.bits import set_bits
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import count_up, filled, load, store


@inlined
def _squared_overlap(a: NDArray[np.uint64], b: NDArray[np.uint64], size: int) -> float:
    differing = 0
    for place in range(len(a)):
        differing += set_bits(a[place] ^ b[place])
    overlap = (size - 2 * differing) / size
    return overlap * overlap


@routine
def memories(words: NDArray[np.uint64], size: int, lag: int, found: NDArray[np.float64]) -> None:
    """Fill `found[pair]` with a replica's mean q² with its own past, minus that with its partner's past.

    `words` has the axes [pair, time, member, word]. The two times are at least `lag` apart.
    """
    times = words.shape[1]
    for pair in range(len(words)):
        history = words[pair]
        excess = 0.0
        for early in range(times):
            for late in range(early + lag, times):
                for member in range(2):
                    excess += _squared_overlap(history[early, member], history[late, member], size)
                    excess -= _squared_overlap(history[early, member], history[late, 1 - member], size)
        found[pair] = excess / ((times - lag) * (times - lag + 1))


@routine
def connected_powers(
    words: NDArray[np.uint64], waves: NDArray[np.int32], amplitudes: NDArray[np.int64], found: NDArray[np.float64]
) -> None:
    """Add |Σᵢ (aᵢ - bᵢ)(cᵢ - dᵢ) wᵢ / 4|² of four replicas a, b, c, d to `found`, for the connected susceptibilities.

    `found[snapshot, 0]` gets it for w = 1, and `found[snapshot, 1]` its sum over the Fourier modes w in `waves[site,
    mode]`. Each is a mean over the sets of four replicas and their three pairings. `words` has the bit-packed spins as
    [snapshot, replica, word], and `amplitudes` is scratch space for each mode.
    """
    ways = 3 * (words.shape[1] // 4)
    for moment in range(len(words)):
        for way in range(ways):
            four = words[moment, way // 3 * 4 :]
            a = four[0]
            b = four[1 + way % 3]
            c = four[1 + (way + 1) % 3]
            d = four[1 + (way + 2) % 3]
            plain = 0
            amplitudes[:] = 0
            for place in range(len(a)):
                both_differ = (a[place] ^ b[place]) & (c[place] ^ d[place])
                while both_differ:
                    lowest = both_differ & (~both_differ + np.uint64(1))
                    both_differ ^= lowest
                    sign = -1 if (a[place] ^ c[place]) & lowest else 1
                    site = 64 * place + set_bits(lowest - np.uint64(1))
                    plain += sign
                    for wave in range(len(amplitudes)):
                        amplitudes[wave] += sign * waves[site, wave]
            found[moment, 0] += float(plain) * float(plain) / ways
            for wave in range(len(amplitudes)):
                found[moment, 1] += float(amplitudes[wave]) * float(amplitudes[wave]) / ways


@routine
def amplitudes(found: NDArray[np.int32], bits: NDArray[np.uint8], waves: NDArray[np.int32]) -> None:
    """Set found[row, wave] to Σᵢ sᵢ waves[i, wave], for the spins in each row of `bits`. There must be 16 waves."""
    for row in range(len(found)):
        sums = filled(count_up(16), 0)
        for site in range(len(waves)):
            sums += load(waves, 16 * site, 16) * (1 - 2 * (bits[row, site >> 3] >> (site & 7) & 1))
        store(found, 16 * row, sums)
