"""Compiled loops between a row of signs for each sample and words with a bit for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled
from gpuanneal.native.simd import count_up, filled, store


@compiled
def pack(words: Any, signs: Any, firsts: Any) -> None:
    """Set bit b of words[c] where the signs from firsts[c, b] on are negative. A first of -1 is an empty bit."""
    for column in range(len(words)):
        own = words[column]
        for bit in range(firsts.shape[1]):
            if firsts[column, bit] >= 0:
                row = signs[firsts[column, bit] :]
                mask = np.int32(1 << bit)
                for place in range(len(own)):
                    own[place] |= np.int32(row[place] >> 7) & mask


@compiled
def transpose(words: Any, bits: Any, first_rows: Any) -> None:
    """Set bit b of words[c, layer, site] where that site's bit is set in the row first_rows[c, b] + layer of `bits`."""
    places = count_up(32)
    for column in range(len(words)):
        for layer in range(words.shape[1]):
            for word in range(words.shape[2] // 32):
                gathered = filled(places, 0)
                for bit in range(first_rows.shape[1]):
                    if first_rows[column, bit] >= 0:
                        drawn = filled(places, np.int32(bits[first_rows[column, bit] + layer, word]))
                        gathered |= (drawn >> places & 1) << bit
                store(words[column, layer], 32 * word, gathered)


@compiled
def unpack(words: Any, signs: Any, firsts: Any) -> None:
    """The inverse of `pack`, with signs of ±1."""
    for column in range(len(words)):
        own = words[column]
        for bit in range(firsts.shape[1]):
            if firsts[column, bit] >= 0:
                row = signs[firsts[column, bit] :]
                mask = np.int32(1 << bit)
                for place in range(len(own)):
                    row[place] = -1 if own[place] & mask else 1
