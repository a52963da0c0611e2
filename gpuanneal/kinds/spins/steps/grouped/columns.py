"""The multispin-coded layout of a batch, as columns of words.

A column holds the same few consecutive replicas of every sample in a group, such as a pair of tempering ladders. Each
of those replicas is a layer. A layer has a word for each site, in which each sample has a bit that is set if its spin
is down. A tile is the set of columns that one SIMD vector holds side by side. On a GPU it is one column.
"""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.protocol import SpinView
from gpuanneal.kinds.spins.shared_graph import SharedGraph
from gpuanneal.native.compiler import routine
from gpuanneal.native.simd import count_up, filled, store
from gpuanneal.streams import group_of

Scalar = TypeVar("Scalar", bound=np.generic)

_MOST_LAYERS = 16  # A column has more only if more replicas interact, as in a long ladder.


class Columns:
    """The place of each replica (row) of a batch in the multispin-coded words: its column, layer and bit.

    The bit selects the disorder sample. A column holds a few consecutive replicas of those samples, called its layers.
    A tile is the `lanes` columns that share a SIMD vector.

    `first_rows[column, bit]` is the row in layer 0, or -1 if that bit is empty. The number of `bits` is a multiple of
    `bit_unit`.
    """

    def __init__(self, batch: Batch, lanes: int, bit_unit: int) -> None:
        self.graph: SharedGraph = batch.models[0].shared
        self.lanes = lanes
        self.layers = _layers(batch, lanes)
        self._rows = batch.row_count
        plan = batch.plan
        firsts = np.arange(0, self._rows, self.layers)
        groups = group_of(plan.problems[plan.slots[firsts]].astype(np.int64))
        _, columns, counts = np.unique(groups << 32 | plan.replicas[firsts], return_inverse=True, return_counts=True)
        by_column = np.argsort(columns, kind="stable")
        bits = np.arange(len(firsts)) - (np.cumsum(counts) - counts)[columns[by_column]]
        self.tiles = -(-len(counts) // lanes)
        self.bits = -(-int(counts.max()) // bit_unit) * bit_unit
        self.first_rows = np.full((self.tiles * lanes, self.bits), -1, np.int64)
        self.first_rows[columns[by_column], bits] = firsts[by_column]
        self.is_used = self.first_rows >= 0
        self.slots = plan.slots[self.first_rows * self.is_used]  # [column, bit]; an empty bit has slot 0.

    def tiled(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `values` from [column, ...] to [tile, ..., lane], so that they can be loaded as SIMD vectors.

        A column is a few replicas of one group of multispin-coded samples, and a tile has a column in each SIMD lane.
        """
        return np.ascontiguousarray(np.moveaxis(values.reshape(self.tiles, self.lanes, *values.shape[1:]), 1, -1))

    def _by_column(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `values` from the SIMD order [tile, ..., lane] to [column, ...], which undoes `tiled`.

        A column is a few replicas of one group of multispin-coded samples, and a tile has a column in each SIMD lane.
        """
        return np.moveaxis(values, -1, 1).reshape(self.tiles * self.lanes, *values.shape[1:-1])

    def words(self, signs: NDArray[np.int8], firsts: NDArray[np.integer], count: int) -> NDArray[np.int32]:
        """Multispin-code rows of ±1 `signs` into words, in which each sample has a bit that is set for -1.

        The result is [column, layer, place], where a column is one group of samples and a place is an index in a row.
        Each bit takes `count` consecutive rows as its layers, starting at the row firsts[column, bit].
        """
        width = signs.shape[1]
        words = np.zeros((len(firsts), count * width), np.int32)
        pack_signs(
            words, np.ascontiguousarray(signs).reshape(-1), np.where(self.is_used, firsts.astype(np.int64) * width, -1)
        )
        return words.reshape(len(firsts), count, width)

    def packed_spins(self, states: NDArray[np.int8]) -> NDArray[np.int32]:
        """Pack the ±1 `states`, given as [replica, site], into multispin-coded words with a bit for each sample.

        The result is [tile, layer, position, lane]: the tile and the SIMD lane select a column of samples, the layer is
        a replica of those samples, and the position is the site's place in the order of a sweep.
        """
        return self.tiled(self.words(states, self.first_rows, self.layers).take(self.graph.order.sites, axis=2))

    def packed_starts(self, batch: Batch) -> NDArray[np.int32]:
        """Multispin-code a batch's initial states as `packed_spins` does, with a bit for each sample.

        Random states are drawn as bits, which is far quicker.
        """
        if batch.given_starts is not None:
            return self.packed_spins(batch.starts)
        drawn = np.ascontiguousarray(batch.random_start_words())
        words = np.empty((len(self.first_rows), self.layers, 32 * drawn.shape[1]), np.int32)
        _transpose_bits(words, drawn, self.first_rows)
        return self.tiled(words.take(self.graph.order.sites, axis=2))

    def unpacked_spins(self, spins: NDArray[np.int32]) -> NDArray[np.int8]:
        """Unpack the multispin-coded `spins` into ±1 states as [replica, site], which undoes `packed_spins`."""
        words = np.ascontiguousarray(self._by_column(spins)[:, :, self.graph.order.positions])
        states = np.empty((self._rows, self.graph.size), np.int8)
        unpack_signs(
            words.reshape(len(words), -1), states.reshape(-1), np.maximum(self.first_rows * self.graph.size, -1)
        )
        return states

    def spin_view(self, words: Any, by_position: bool = False) -> SpinView:
        """Describe which word and bit of the multispin-coded `words` holds each spin of each replica, without copying.

        The words may be on a device. They are [tile, layer, position, lane], as from `packed_spins`, or with
        `by_position` [tile, position, layer].
        """
        size = self.graph.size
        tiles, layers, bits, lanes = np.indices((self.tiles, self.layers, self.bits, self.lanes))
        origins = tiles * self.layers * size * self.lanes + layers * (1 if by_position else size * self.lanes) + lanes
        masks = (1 << self.unpacked_values(bits)).astype(np.int32)
        places = self.graph.order.positions * np.int32(self.layers if by_position else self.lanes)
        return SpinView(words, self.unpacked_values(origins).astype(np.int64), masks, places)

    def packed_flags(self, rows: NDArray[np.int32]) -> NDArray[np.int32]:
        """Return a multispin-coded mask in which just the bits of the replicas `rows` are set.

        It marks those still running, and is [tile, layer, lane], like one site of `packed_spins`.
        """
        signs = np.ones((self._rows, 1), np.int8)
        signs[rows] = -1
        return self.tiled(self.words(signs, self.first_rows, self.layers)[:, :, 0])

    def packed_values(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `values`, one for each replica, to the multispin layout [tile, layer, bit, lane] of `Columns`."""
        rows = (self.first_rows * self.is_used)[:, None] + np.arange(self.layers)[:, None]
        return self.tiled(values[rows])

    def unpacked_values(self, packed: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `packed` from the multispin layout [tile, layer, bit, lane] to one value for each replica."""
        values = np.empty((self._rows // self.layers, self.layers), packed.dtype)
        values[self.first_rows[self.is_used] // self.layers] = self._by_column(packed).swapaxes(1, 2)[self.is_used]
        return values.ravel()


def _layers(batch: Batch, lanes: int) -> int:
    """Choose how many replicas of each sample (layers) one SIMD lane of multispin-coded words holds.

    It is the most that still leave work for each of the `lanes`, and it keeps replicas that interact together.
    """
    coupled = batch.cycle.coupled_rows
    counts = np.bincount(batch.plan.slots)
    firsts = batch.plan.replicas[np.cumsum(counts) - counts]
    common = math.gcd(*np.unique(firsts).tolist(), *np.unique(counts).tolist())
    groups = len(np.unique(group_of(batch.plan.problems)))
    longest = int(counts.max())
    fitting = [
        layers
        for layers in range(coupled, _MOST_LAYERS + 1, coupled)
        if common % layers == 0 and groups * (longest // layers) >= lanes
    ]
    return max(fitting, default=coupled)


@routine
def pack_signs(words: Ints, signs: NDArray[np.int8], firsts: NDArray[np.int64]) -> None:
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
def _transpose_bits(words: Ints, bits: NDArray[np.uint32], first_rows: NDArray[np.int64]) -> None:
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
def unpack_signs(words: Ints, signs: NDArray[np.int8], firsts: NDArray[np.int64]) -> None:
    """Write the bits of `words` to `signs` as ±1, which undoes `pack`."""
    for column in range(len(words)):
        column_words = words[column]
        for bit in range(firsts.shape[1]):
            if firsts[column, bit] >= 0:
                row = signs[firsts[column, bit] :]
                mask = np.int32(1 << bit)
                for place in range(len(column_words)):
                    row[place] = -1 if column_words[place] & mask else 1
