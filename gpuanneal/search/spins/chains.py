"""Long anneals on the host, 32 at a time.

Couplings of one size are summed in bytes, and others in 16 bits, each row on its own scale. A site's temperature
grows a little faster than its typical field, so that hubs freeze with the rest. That makes it a search and no
sampler, and its random numbers are stretches of one small table.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, streams
from gpuanneal.native.routine import Routine
from gpuanneal.search.spins.arrays import Graph

CHAINS = 32
NOISE = 1 << 12

_HOT, _COLD = 0.75, 0.17
_QUENCH = np.array([0.75, 0.5, 0.3, 0.1, 0.0])
_FEWEST_TEMPERATURES = 20
_SWEEPS_A_STAGE = 150
_MOST_STAGES = 120
_REPLACED = 2, 4  # Chains in a stage: on graphs without hubs, where variety counts for more, and with them.
_LEAST_STAGE = 1e-3  # In effort.
_EFFORT_A_CALL = 0.02
_LEVELS_AN_OCTAVE = 4
_CACHED = 60_000  # Beyond so many sites, more and more loads wait for memory.
_LARGEST_SUM = 30_000
_FEW_UNITS = 8

_sweep, _measure, _copy_lanes, _fill = (
    Routine("gpuanneal.search.spins.chain_sweeps", name) for name in ("sweep", "measure", "copy_lanes", "fill")
)


class ChainRows(NamedTuple):
    """A graph laid out for the chains. Sites are sorted by their counts of entries, so that branches are predicted."""

    starts: NDArray[np.int32]  # [2 * site]: its positive couplings, and at [2 * site + 1] its negative ones.
    others: NDArray[np.int32]  # CHAINS times the neighbour's place.
    weights: NDArray[np.int16]
    levels: NDArray[np.int32]  # [site] -> an index of `heats`
    heats: NDArray[np.float64]  # The temperatures' factors, in the units of the sums.


@functools.cache
def _noise() -> NDArray[np.float32]:
    """Evenly spread quantiles of an exponential, shuffled."""
    count = NOISE + CHAINS
    ranks = np.argsort(streams.uniform(0, streams.BREED, 1, count), kind="stable")
    return (-portable.log((ranks + 0.5) / count) / 2).astype(np.float32)


class Chains:
    """Packs of chains on one graph. It `is_precise` if 16 bits do its weak couplings justice."""

    def __init__(self, graph: Graph) -> None:
        size = len(graph.spins)
        owners, others = graph.ends.T.ravel(), graph.ends[:, ::-1].T.ravel()
        weights = np.tile(graph.weights / np.abs(graph.weights).max(), 2)
        is_narrow = bool((np.abs(weights) == 1).all())
        is_subtracted = (weights < 0) & is_narrow
        counts = np.bincount(2 * owners + is_subtracted, minlength=2 * size).reshape(size, 2)
        order = np.lexsort((counts[:, 0], counts.sum(axis=1)))
        self._places = np.empty(size, np.int32)
        self._places[order] = np.arange(size)
        self._ends = self._places[graph.ends] * CHAINS
        self._weights = np.rint(weights[: len(graph.ends)] * 2**20).astype(np.int32)
        self._type = np.int8 if is_narrow else np.int16
        heats = _heats(np.bincount(owners, weights * weights, size))
        self._replaced = _REPLACED[bool(np.quantile(heats, 0.99, method="lower") > 2 * np.median(heats))]
        if not is_narrow:
            scales = _LARGEST_SUM / np.maximum(np.bincount(owners, np.abs(weights), size), 4 * heats)
            weights, heats = weights * scales[owners], heats * scales
        self.is_precise = is_narrow or np.count_nonzero(np.abs(weights) < _FEW_UNITS) < 0.1 * len(weights)
        mantissas, exponents = np.frexp(heats)
        levels = np.unique(8 * exponents + np.floor(_LEVELS_AN_OCTAVE * 2 * mantissas), return_inverse=True)[1]
        starts = np.append(0, np.cumsum(counts[order])).astype(np.int32)
        self._rows = ChainRows(
            starts,
            np.empty(len(others), np.int32),
            np.empty(len(others), np.int16),
            levels[order].astype(np.int32),
            np.bincount(levels, heats) / np.bincount(levels),
        )
        lists = 2 * self._places[owners] + is_subtracted
        _fill(self._rows, starts.copy(), lists.astype(np.int32), self._places[others] * CHAINS, np.rint(weights))
        self.sweep_effort = 1e-9 * (3 * size + (0.4 if is_narrow else 0.8) * len(others))  # For a whole pack.
        self.sweep_effort *= min(max(size / _CACHED, 1), 12)

    def annealed(self, sweeps: int, seed: int, selects: bool, left: Callable[[], float]) -> NDArray[np.int8]:
        """One pack's states, the lowest first. It cools faster if the seconds that are `left` would not do.

        If it `selects`, the chains whose quenched states are highest are replaced after each stage by the lowest.
        """
        size = len(self._places)
        spins, quenched = self._aligned(), self._aligned()
        spins[:] = streams.signs(seed, streams.START, 0, range(1), size * CHAINS).reshape(size, CHAINS)
        stages = max(int(min(sweeps / _SWEEPS_A_STAGE, sweeps * self.sweep_effort / _LEAST_STAGE, _MOST_STAGES)), 1)
        stages = stages if selects else 1
        pieces = math.ceil(sweeps * self.sweep_effort / stages / _EFFORT_A_CALL)
        count = max(min(sweeps // (stages * pieces), -(-_FEWEST_TEMPERATURES // (stages * pieces))), 1)
        temperatures = _HOT + (_COLD - _HOT) * (np.arange(stages * pieces * count) + 0.5) / (stages * pieces * count)
        draws = iter(streams.words(seed, streams.BREED, 0, range(1), stages * (pieces + 1) + 1)[0].tolist())
        limits = np.empty(len(self._rows.heats) * len(_noise()), self._type)

        def run(pack: NDArray[Any], temperatures: NDArray[np.float64], each: int) -> None:
            _sweep(pack, self._rows, _noise(), limits, temperatures, each, next(draws))

        allowed = min(left(), 1e9)
        for number, own in enumerate(temperatures.reshape(-1, count), 1):
            if number > 1 and left() < allowed * (1 - number / (stages * pieces)):
                continue
            run(spins, own, max(round(sweeps / len(temperatures)), 1))
            if left() <= 0:
                break
            if selects and number % pieces == 0 and number < stages * pieces:
                quenched[:] = spins
                run(quenched, own[-1] * _QUENCH, 3)
                ranked = self._ranked(quenched)
                _copy_lanes(spins, ranked[: self._replaced].copy(), ranked[-self._replaced :].copy())
        run(spins, own[-1] * _QUENCH, min(1 + sweeps // 200, 30 if left() > 0 else 3))
        return np.array(spins.T[self._ranked(spins)].take(self._places, axis=1), np.int8)

    def _aligned(self) -> NDArray[Any]:
        """[site, chain], with no site across two cache lines."""
        count = len(self._places) * CHAINS
        memory = np.empty(count + 64, self._type)
        return memory[-memory.ctypes.data % 64 // memory.itemsize :][:count].reshape(-1, CHAINS)

    def _ranked(self, spins: NDArray[Any]) -> NDArray[np.int64]:
        _measure(energies := np.zeros(CHAINS, np.int64), spins, self._ends, self._weights)
        return np.argsort(energies, kind="stable")


def _heats(squares: NDArray[Any]) -> NDArray[np.float64]:
    """Each site's temperature, in units of which a glass freezes at about 0.5."""
    typical = math.fsum(squares) / len(squares)
    ratios = np.sqrt(np.maximum(squares / typical, 1e-20))
    return np.array(math.sqrt(typical) * ratios * np.sqrt(np.sqrt(ratios)))
