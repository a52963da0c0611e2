"""Two ways to cool one state of a dense matrix: discrete simulated bifurcation (Goto et al., 2021), and Metropolis.

Both keep every local field, and pay for a row of the matrix only when a spin flips. Bifurcation flips fewer spins for
the same result, and adds all the rows of a step in one pass. But a large mean coupling makes its spins swing together,
which cannot happen to Metropolis.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, streams
from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.kinds.spins.search.dense_matrix import DenseMatrix, add_rows
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import (
    convert,
    item,
    lane_bits,
    load,
    maximum,
    minimum,
    set_item,
    store,
    trailing_zeros,
    where,
)

_TIME_STEP = 1.15
_STIFFNESS = 0.75, -0.1  # Of the spring that pulls each position to 0, at the start and at the end.
_PULL = 0.5  # The force of a typical local field.
_TEMPERATURE = 0.9, 0.15  # In typical local fields, at the start and at the end.
_JITTER = 0.1  # The largest starting position or momentum.
_STEP_LANES = 64
_SWEEP_LANES = 16
_VARIATES = 4096


class _Arrays(NamedTuple):
    """The state of a `Walker`, padded with zeros."""

    spins: Spins
    fields: Ints
    positions: NDArray[np.float32]  # In bifurcation, a spin is the sign of its position.
    momenta: NDArray[np.float32]
    flipped: Ints  # The sites that flip in a step.
    signs: NDArray[np.int16]  # Their new spins.
    rng: NDArray[np.uint64]


class Walker:
    """One state of a `matrix`, which starts at `start` or else at random.

    A cooling runs from the progress 0 to 1. A call takes some `steps` of it, from the progress `first` to `last`.
    """

    def __init__(self, matrix: DenseMatrix, seed: int, start: Spins | None = None) -> None:
        self._matrix = matrix
        self._size = size = matrix.panels.shape[1]
        types = np.int8, np.int32, np.float32, np.float32, np.int32, np.int16
        arrays = [aligned(np.zeros(len(matrix.fields) + _SWEEP_LANES, dtype)) for dtype in types]
        self._arrays = _Arrays._make([*arrays, np.array([seed], np.uint64)])
        self.spins = self._arrays.spins[:size]
        self.spins[:] = 0 if start is None else start
        _start(self._arrays, matrix)

    def bifurcate(self, first: float, last: float, steps: int) -> None:
        pull = _PULL / self._matrix.typical_field
        _bifurcate(self._arrays, self._matrix, pull, _ramp(_STIFFNESS, first, last), steps)

    def anneal(self, first: float, last: float, steps: int) -> None:
        hot, cold = (share * self._matrix.typical_field for share in _ramp(_TEMPERATURE, first, last))
        _sweep(self._arrays, self._matrix, _noise(), (hot, cold), steps)

    def descend(self) -> None:
        """Flip spins until none opposes its rounded local field."""
        while _sweep(self._arrays, self._matrix, _noise(), (0.0, 0.0), 1):
            pass

    @property
    def stabilities(self) -> NDArray[np.int64]:
        """Each spin times its local field, which is half the cost of its flip."""
        return self._arrays.fields[: self._size].astype(np.int64) * self.spins.astype(np.int64)

    @property
    def energy(self) -> int:
        """The energy by the rounded coefficients."""
        return -int(self.stabilities.sum() + self.spins @ self._matrix.fields[: self._size].astype(np.int64)) // 2


def _ramp(ends: tuple[float, float], first: float, last: float) -> tuple[float, float]:
    return ends[0] + (ends[1] - ends[0]) * first, ends[0] + (ends[1] - ends[0]) * last


@functools.cache
def _noise() -> NDArray[np.float32]:
    """Return a table of exponential variates. They are halved, since a flip costs twice the spin's stability."""
    return (-portable.log(streams.uniform(0, streams.BREED, 2, _VARIATES + _SWEEP_LANES)) / 2).astype(np.float32)


@routine
def _start(state: _Arrays, matrix: DenseMatrix) -> None:
    """Draw the spins that are 0, and the positions and momenta. Then compute the local fields."""
    size = matrix.panels.shape[1]
    for site in range(size):
        spin = item(state.spins, site) or 1 - 2 * (word(state.rng) & 1)
        state.spins[site] = state.signs[site] = spin
        state.flipped[site] = site
        state.fields[site] = matrix.fields[site]
        state.positions[site] = _JITTER * spin * word(state.rng) / 2**32
        state.momenta[site] = _JITTER * (word(state.rng) / 2**31 - 1)
    add_rows(state.fields, matrix, state.flipped, state.signs, size, np.int64(1))


@routine
def _bifurcate(state: _Arrays, matrix: DenseMatrix, pull: float, stiffness: tuple[float, float], steps: int) -> None:
    """Move each position under its spring and its local field, by symplectic Euler steps. Walls at ±1 stop it."""
    for step in range(steps):
        spring = _TIME_STEP * (stiffness[0] + (stiffness[1] - stiffness[0]) * step / steps)
        count = 0
        for at in range(0, len(matrix.fields), _STEP_LANES):
            position = load(state.positions, at, _STEP_LANES)
            push = convert(load(state.fields, at, _STEP_LANES), np.float32) * (_TIME_STEP * pull) - position * spring
            momentum = load(state.momenta, at, _STEP_LANES) + push
            position += momentum * _TIME_STEP
            stopped = minimum(maximum(position, -1), 1)
            store(state.positions, at, stopped)
            store(state.momenta, at, where(stopped == position, momentum, 0))
            spins = load(state.spins, at, _STEP_LANES)
            flips = (position < 0) ^ (spins < 0)
            store(state.spins, at, where(flips, 0 - spins, spins))
            lanes = lane_bits(flips)
            while lanes:
                site = at + trailing_zeros(lanes)
                set_item(state.flipped, count, site)
                set_item(state.signs, count, item(state.spins, site))
                count += 1
                lanes &= lanes - 1
        add_rows(state.fields, matrix, state.flipped, state.signs, count, np.int64(2))


@routine
def _sweep(
    state: _Arrays, matrix: DenseMatrix, noise: NDArray[np.float32], temperatures: tuple[float, float], sweeps: int
) -> bool:
    """Make Metropolis sweeps between two `temperatures`, and return whether any spin flipped.

    A vector of sites is tested at once. The first that passes is flipped, and the sweep goes on from the next.
    """
    has_flipped = False
    for sweep in range(sweeps):
        temperature = temperatures[0] + (temperatures[1] - temperatures[0]) * sweep / sweeps
        site = 0
        while site < matrix.panels.shape[1]:
            spins = convert(load(state.spins, site, _SWEEP_LANES), np.int32)
            stabilities = convert(spins * load(state.fields, site, _SWEEP_LANES), np.float32)
            limits = load(noise, draw_below(state.rng, _VARIATES), _SWEEP_LANES) * temperature
            lanes = lane_bits((stabilities < limits) & (spins != 0))
            if lanes:
                site += trailing_zeros(lanes)
                state.flipped[0] = site
                state.spins[site] = state.signs[0] = -item(state.spins, site)
                add_rows(state.fields, matrix, state.flipped, state.signs, np.int64(1), np.int64(2))
                has_flipped = True
                site += 1
            else:
                site += _SWEEP_LANES
    return has_flipped
