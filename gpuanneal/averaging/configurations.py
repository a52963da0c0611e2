"""The configurations that an average takes at some moments of its measured time, and what they tell.

They are [pair, temperature, moment, member, byte], with a bit for each spin that is set if it is down.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.averaging.statistics import Floats
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.native.routine import Routine

Bits = NDArray[np.uint8]

_LAGS = 8  # A replica is compared with itself at least an eighth of the measured time later.

_memories = Routine("gpuanneal.averaging.overlaps", "memories")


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


def taken_from(active: ActiveBatch) -> Bits:
    """[pair, measured place, member, byte], as they stand. A population gives its first replica."""
    cycle = active.batch.cycle
    places = cycle.measured if cycle.swap_every else cycle.measured[:1]
    rows = active.ensemble.ladders().row_at.reshape(-1, 2, cycle.set_size)[:, :, places].swapaxes(1, 2)
    return packed(active.ensemble.states(False, slice(None))[rows])


def memories(bits: Bits, size: int) -> Floats:
    """[pair, temperature]: by how much q² of a replica with its own past exceeds that with the other's past.

    In equilibrium it is zero. It is large where two replicas stay in different valleys.
    """
    found = np.empty(bits.shape[0] * bits.shape[1])
    words = np.ascontiguousarray(bits).view(np.uint64).reshape(len(found), *bits.shape[2:4], -1)
    _memories(words, size, max(1, bits.shape[2] // _LAGS), found)
    return found.reshape(bits.shape[:2])
