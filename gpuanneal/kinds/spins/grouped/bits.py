"""Compiled loops between a row of signs for each sample and words with a bit for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled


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
