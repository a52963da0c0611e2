"""Compiled loops over the configurations that an average takes, which have a bit for each spin."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined


@inlined
def _set_bits(word: Any) -> Any:
    word = word - (word >> np.uint64(1) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + (word >> np.uint64(2) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64(word * np.uint64(0x0101010101010101) >> np.uint64(56))


@inlined
def _squared_overlap(a: Any, b: Any, size: int) -> float:
    differing = 0
    for place in range(len(a)):
        differing += _set_bits(a[place] ^ b[place])
    overlap = (size - 2 * differing) / size
    return overlap * overlap


@compiled
def memories(words: Any, size: int, lag: int, found: Any) -> None:
    """For each of words[pair, time, member, word]: the mean q² of a replica with itself, less that with the other.

    The two times are at least `lag` apart.
    """
    times = words.shape[1]
    for pair in range(len(words)):
        own = words[pair]
        excess = 0.0
        for early in range(times):
            for late in range(early + lag, times):
                for member in range(2):
                    excess += _squared_overlap(own[early, member], own[late, member], size)
                    excess -= _squared_overlap(own[early, member], own[late, 1 - member], size)
        found[pair] = excess / ((times - lag) * (times - lag + 1))


@compiled
def connected_powers(words: Any, waves: Any, amplitudes: Any, found: Any) -> None:
    """See `configurations.connected_powers`. Words are [moment, replica, word], and waves [site, wave]."""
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
                    site = 64 * place + _set_bits(lowest - np.uint64(1))
                    plain += sign
                    for wave in range(len(amplitudes)):
                        amplitudes[wave] += sign * waves[site, wave]
            found[moment, 0] += float(plain) * float(plain) / ways
            for wave in range(len(amplitudes)):
                found[moment, 1] += float(amplitudes[wave]) * float(amplitudes[wave]) / ways
