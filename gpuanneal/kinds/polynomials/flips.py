"""Encoding and flipping a replica of a polynomial, compiled. A word holds a site's spin and its local field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import item, set_item

HEAD = 2  # A term in `packed` is its order, its weight, and then its sites.


class TermTables(NamedTuple):
    """The terms of a batch of polynomials in flat arrays, indexed by variable, so that a flip can update local fields.

    The terms with variable i of problem p are at packed[term_places[entry]], for the entries between the two indices
    term_starts[p, i : i + 2].
    """

    term_starts: NDArray[np.int32]
    term_places: NDArray[np.int32]
    packed: NDArray[np.int32]
    are_bits: NDArray[np.int32]  # [slot]
    orders: NDArray[np.int32]  # [slot, position] -> site, in a sweep


@inlined
def flip_site(words: Ints, origin: int, site: int, tables: TermTables, slot: int) -> None:
    """Flip the variable `site` of one replica, and update the local fields of the variables that share a term with it.

    Each of the `words` packs a variable's spin and local field, and this replica's begin at `origin`. `slot` is the
    index of its problem in the batch's `tables`.
    """
    packed = tables.packed
    word = item(words, origin + site)
    sign = 2 * (word & 1) - 1
    for entry in range(tables.term_starts[slot, site], tables.term_starts[slot, site + 1]):
        at = item(tables.term_places, entry)
        order = item(packed, at)
        if tables.are_bits[slot]:
            _flip_in_bits(words, origin, site, packed, at, sign)
        elif order == 3:  # With a literal order, the loops are unrolled.
            _flip_in_spins(words, origin, packed, at, 3)
        elif order == 4:
            _flip_in_spins(words, origin, packed, at, 4)
        else:
            _flip_in_spins(words, origin, packed, at, order)
    set_item(words, origin + site, word + sign)  # Its own field stays, whatever the terms have added to it.


@inlined
def _flip_in_spins(words: Ints, origin: int, packed: Ints, at: int, order: int) -> None:
    parity = 0
    for place in range(order):
        parity ^= item(words, origin + item(packed, at + HEAD + place))
    change = 4 * item(packed, at + 1)
    for place in range(order):
        cell = origin + item(packed, at + HEAD + place)
        word = item(words, cell)
        set_item(words, cell, word + change - (2 * change & 0 - ((parity ^ word) & 1)))


@inlined
def _flip_in_bits(words: Ints, origin: int, site: int, packed: Ints, at: int, sign: int) -> None:
    """Update the local fields for the term at `at` in `packed`, a product of 0/1 variables, when `site` flips.

    The term acts on a variable only if all its others are 1.
    """
    zeros = 0
    for place in range(at + HEAD, at + HEAD + item(packed, at)):
        zeros += item(words, origin + item(packed, place)) & (item(packed, place) != site)
    if zeros < 2:
        for place in range(at + HEAD, at + HEAD + item(packed, at)):
            cell = origin + item(packed, place)
            if item(words, cell) & 1 == zeros:
                set_item(words, cell, item(words, cell) - sign * item(packed, at + 1))


@inlined
def encode_one(words: Ints, spins: NDArray[np.integer], packed: Ints, is_binary: int) -> int:
    """Fill `words` with each variable's spin and local field, packed in one integer, and return the state's energy."""
    for site in range(len(spins)):
        words[site] = -1 if spins[site] < 0 else 0
    energy = 0
    at = 0
    while at < len(packed):
        weight, stop = packed[at + 1], at + HEAD + packed[at]
        down = 0
        for place in range(at + HEAD, stop):
            down += spins[packed[place]] < 0
        product = int(down == 0) if is_binary else 1 - 2 * (down & 1)
        energy += weight * product
        for place in range(at + HEAD, stop):
            spin = spins[packed[place]]
            words[packed[place]] -= weight * (down == (spin < 0)) if is_binary else 2 * weight * product * spin
        at = stop
    return energy


@routine
def encode(words: Ints, energies: Longs, states: Spins, size: int, packed: Ints, is_binary: int) -> None:
    for row in range(len(states)):
        energies[row] = encode_one(words[row], states[row][:size], packed, is_binary)
