"""Snapshots of the spin configurations during an average, and the quantities computed from them.

Their axes are [pair, temperature, moment, member, byte], with a bit for each spin. A moment is the time of one
snapshot, and a member is one of the two replicas of a pair.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.jobs.average import overlaps
from gpuanneal.jobs.measuring import UserFunction
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.problems.spin_bits import Bits, packed, unpacked
from gpuanneal.results.problem_result import widened
from gpuanneal.results.statistics import mean

MEMORY_MOMENTS = 32  # The fewest snapshots that `memories` needs.

_LAGS = 8  # A replica is compared with itself at least an eighth of the measured time later.


def taken_from(active: ActiveBatch, moment: int, moments: int) -> Bits:
    """Copy the batch's current spins as snapshot number `moment` of `moments`, with eight spins to a byte.

    The axes are [replica pair, temperature, replica of the pair, byte]. Under population annealing, each snapshot takes
    a different member of the population.
    """
    cycle = active.batch.cycle
    places = cycle.measurement.measured if cycle.swap_every else [moment * cycle.set_size // moments]
    rows = active.ensemble.ladders().row_at.reshape(-1, 2, cycle.set_size)[:, :, places].swapaxes(1, 2)
    return packed(active.ensemble.states(False, slice(None))[rows])


def memories(bits: Bits, size: int) -> Floats:
    """Return by how much a replica's q² with its own past exceeds that with its partner's, as [pair, temperature].

    In equilibrium it is zero. It is large where two replicas stay in different valleys.
    """
    bits = bits[:, :, :: -(-bits.shape[2] // (2 * MEMORY_MOMENTS))]  # The cost goes as their square.
    found = np.empty(bits.shape[0] * bits.shape[1])
    words = np.ascontiguousarray(bits).view(np.uint64).reshape(len(found), *bits.shape[2:4], -1)
    overlaps.memories(words, size, max(1, bits.shape[2] // _LAGS), found)
    return found.reshape(bits.shape[:2])


def by_sample(bits: Bits, pairs: int) -> Bits:
    """Regroup snapshots of bit-packed spins by disorder sample, as [sample, temperature, snapshot, replica, byte].

    The first axis of `bits` runs over replica pairs, of which each sample has `pairs`.
    """
    regrouped = np.moveaxis(bits.reshape(-1, pairs, *bits.shape[1:]), 1, 3)
    return np.ascontiguousarray(regrouped).reshape(*regrouped.shape[:3], 2 * pairs, -1)


def connected_powers(bits: Bits, waves: NDArray[np.int32]) -> Floats:
    """Compute |Σᵢ (aᵢ - bᵢ)(cᵢ - dᵢ) wᵢ / 4|² of four replicas a, b, c, d, for the connected susceptibilities.

    `bits` comes from `by_sample`. The result is [sample, temperature, snapshot, 2]: first for w = 1, and then summed
    over the `waves`. Each is a mean over the ways to pair the four replicas.
    """
    words = bits.view(np.uint64).reshape(-1, bits.shape[3], bits.shape[4] // 8)
    found = np.zeros((len(words), 2))
    overlaps.connected_powers(words, np.ascontiguousarray(waves.T), np.zeros(len(waves), np.int64), found)
    return found.reshape(*bits.shape[:3], 2)


def observed(name: str, function: UserFunction, sample: Ising, bits: Bits) -> Floats:
    """Apply a user's `function` to the snapshots `bits` of one `sample`, and return [temperature, snapshot]."""
    found = np.empty(bits.shape[:2])
    for place, taken in enumerate(bits):
        values = np.asarray(function(sample, widened(unpacked(taken, sample.size))))
        if values.dtype.kind not in "biuf" or values.shape not in (taken.shape[:1], taken.shape[:2]):
            raise ValueError(
                f"the function {name!r} must return real numbers of shape {taken.shape[:1]} or {taken.shape[:2]}, "
                f"for each moment or for each replica too, not {values.dtype} of shape {values.shape}"
            )
        found[place] = values if values.ndim == 1 else mean(values.astype(np.float64), 1)
    return found
