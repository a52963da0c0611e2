"""Compiled loops that convert between a row of signs for each sample and words with a bit for each sample."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.native.compiler import routine
from gpuanneal.native.simd import count_up, filled, store


@routine
def pack(words: Ints, signs: NDArray[np.int8], firsts: NDArray[np.int64]) -> None:
    """Multispin-code the ±1 `signs` into `words`, with a bit for each sample that is set where its sign is negative.

    Bit b of words[c, i] comes from signs[firsts[c, b] + i]. A first of -1 marks an unused bit.
    """
    for column in range(len(words)):
        column_words = words[column]
        for bit in range(firsts.shape[1]):
            if firsts[column, bit] >= 0:
                row = signs[firsts[column, bit] :]
                mask = np.int32(1 << bit)
                for place in range(len(column_words)):
                    column_words[place] |= np.int32(row[place] >> 7) & mask


@routine
def transpose(words: Ints, bits: NDArray[np.uint32], first_rows: NDArray[np.int64]) -> None:
    """Transpose `bits`, which has a bit for each site, into `words`, which has a bit for each sample.

    Bit b of words[c, layer, site] comes from the row first_rows[c, b] + layer. A first row of -1 marks an unused bit.
    """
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


@routine
def unpack(words: Ints, signs: NDArray[np.int8], firsts: NDArray[np.int64]) -> None:
    """Write the bits of `words` to `signs` as ±1, which undoes `pack`."""
    for column in range(len(words)):
        column_words = words[column]
        for bit in range(firsts.shape[1]):
            if firsts[column, bit] >= 0:
                row = signs[firsts[column, bit] :]
                mask = np.int32(1 << bit)
                for place in range(len(column_words)):
                    row[place] = -1 if column_words[place] & mask else 1
