"""Spin configurations packed into bits. A set bit is a spin that is down."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]


def bytes_of(size: int) -> int:
    """Return the bytes that `size` packed spins take, rounded up to whole 64-bit words."""
    return -(-size // 64) * 8


def packed(spins: NDArray[np.int8]) -> Bits:
    """Pack `spins` of ±1 into bits along the last axis."""
    bits = np.zeros((*spins.shape[:-1], bytes_of(spins.shape[-1])), np.uint8)
    bits[..., : -(-spins.shape[-1] // 8)] = np.packbits(spins < 0, axis=-1, bitorder="little")
    return bits


def unpacked(bits: Bits, size: int) -> NDArray[np.int8]:
    """Unpack `bits` into `size` spins of ±1 along the last axis."""
    return 1 - 2 * np.unpackbits(bits, axis=-1, count=size, bitorder="little").view(np.int8)
