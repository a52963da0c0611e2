"""Configurations with a bit for each spin, which is set if it is down."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]


def bytes_of(size: int) -> int:
    """The length of a configuration, which is whole words of 64 bits."""
    return -(-size // 64) * 8


def packed(spins: NDArray[np.int8]) -> Bits:
    """Some configurations of ±1 as bits."""
    bits = np.zeros((*spins.shape[:-1], bytes_of(spins.shape[-1])), np.uint8)
    bits[..., : -(-spins.shape[-1] // 8)] = np.packbits(spins < 0, axis=-1, bitorder="little")
    return bits


def unpacked(bits: Bits, size: int) -> NDArray[np.int8]:
    """The inverse of `packed`."""
    return 1 - 2 * np.unpackbits(bits, axis=-1, count=size, bitorder="little").view(np.int8)
