"""The multispin-coded layout of a batch, as columns of words.

A column holds the same few consecutive replicas of every sample in a group, such as a pair of tempering ladders. Each
of those replicas is a layer. A layer has a word for each site, in which each sample has a bit that is set if its spin
is down. A tile is the set of columns that one SIMD vector holds side by side. On a GPU it is one column.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.protocol import SpinView
from gpuanneal.kinds.spins.shared_graph import SharedGraph
from gpuanneal.native.compiler import allocating_routine, routine
from gpuanneal.native.simd import count_up, filled, item, set_item, store
from gpuanneal.problems import spin_bits
from gpuanneal.problems.spin_bits import Bits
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

    def _words(self, rows: Bits, firsts: NDArray[np.integer], layers: int, places: Ints) -> Ints:
        """Transpose `rows` of bits into words with a bit for each sample, as [tile, layer, place, lane].

        Each bit of a column takes `layers` consecutive rows, starting at firsts[column, bit]. Bit i of a row goes to
        places[i].
        """
        words = aligned_zeros((self.tiles, layers, len(places), self.lanes), np.int32)
        firsts = np.where(self.is_used, firsts, -1).astype(np.int64)
        _transpose_bits(words, np.ascontiguousarray(rows).view(np.uint32), firsts, places)
        return words

    def link_words(self, rows: Sequence[Bits]) -> Ints:
        """Multispin-code a row of bits for each slot, with a bit for each link, into words [tile, link, lane]."""
        return self._words(np.array(rows), self.slots, 1, np.arange(self.graph.links, dtype=np.int32))[:, 0]

    def used_words(self) -> Ints:
        """Return words [tile, lane] in which the bits that hold a sample are set."""
        return self.tiled((self.is_used << np.arange(self.bits)).sum(axis=1).astype(np.int32))

    def by_entry(self, words: Ints) -> Ints:
        """Copy the `words` of each link to both its entries in the order of a sweep, as [tile, entry, lane]."""
        links = self.graph.order.entry_links
        return words.take(links, 1, aligned_zeros((self.tiles, len(links), self.lanes), np.int32), "clip")

    def packed_spins(self, states: NDArray[np.int8]) -> NDArray[np.int32]:
        """Pack the ±1 `states`, given as [replica, site], into multispin-coded words with a bit for each sample.

        The result is [tile, layer, position, lane]: the tile and the SIMD lane select a column of samples, the layer is
        a replica of those samples, and the position is the site's place in the order of a sweep.
        """
        return self._words(spin_bits.packed(states), self.first_rows, self.layers, self.graph.order.positions)

    def packed_starts(self, batch: Batch) -> NDArray[np.int32]:
        """Multispin-code a batch's initial states as `packed_spins` does. Random ones are drawn as bits."""
        if batch.given_starts is not None:
            return self.packed_spins(batch.starts)
        drawn = batch.random_start_words().view(np.uint8)
        return self._words(drawn, self.first_rows, self.layers, self.graph.order.positions)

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
        flags = np.zeros((self._rows, 4), np.uint8)
        flags[rows] = 1
        return self._words(flags, self.first_rows, self.layers, np.zeros(1, np.int32))[:, :, 0]

    def packed_values(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `values`, one for each replica, to the multispin layout [tile, layer, bit, lane] of `Columns`."""
        rows = (self.first_rows * self.is_used)[:, None] + np.arange(self.layers)[:, None]
        return self.tiled(values[rows])

    def unpacked_values(self, packed: NDArray[Scalar]) -> NDArray[Scalar]:
        """Rearrange `packed` from the multispin layout [tile, layer, bit, lane] to one value for each replica."""
        values = np.empty((self._rows // self.layers, self.layers), packed.dtype)
        values[self.first_rows[self.is_used] // self.layers] = self._by_column(packed).swapaxes(1, 2)[self.is_used]
        return values.ravel()


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that the CPU need not copy them to align its vectors."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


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


@allocating_routine
def _transpose_bits(words: Ints, rows: NDArray[np.uint32], firsts: NDArray[np.int64], places: Ints) -> None:
    """Copy bit i of the row firsts[column, b] + layer to bit b of words[tile, layer, places[i], lane].

    A first row of -1 marks an unused bit.
    """
    lanes = words.shape[3]
    shifts = count_up(32)
    square = np.empty(32, np.int32)
    for tile in range(len(words)):
        for layer in range(words.shape[1]):
            out = words[tile, layer]
            for start in range(0, len(places), 32):
                for lane in range(lanes):
                    column = firsts[tile * lanes + lane]
                    gathered = filled(shifts, 0)
                    for bit in range(len(column)):
                        if item(column, bit) >= 0:
                            word = item(rows, (item(column, bit) + layer) * rows.shape[1] + (start >> 5))
                            gathered |= (filled(shifts, word) >> shifts & 1) << bit
                    store(square, 0, gathered)
                    for index in range(min(32, len(places) - start)):
                        set_item(out, item(places, start + index) * lanes + lane, item(square, index))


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
