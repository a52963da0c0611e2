"""Basin hopping over products of literals, compiled.

A hop makes all the literals of a long product true, or flips one bit. It keeps those bits fixed while the others
descend, lets all descend, and is then accepted or undone by the Metropolis rule. So the walk is over local minima, and
does not see the barriers between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import trailing_zeros


class Products(NamedTuple):
    """A polynomial over bits as a weighted sum of products of literals (bits or their negations), for basin hopping.

    Product p has the literals from starts[p] to starts[p + 1]. A literal is twice its bit, plus 1 if negated.
    """

    starts: NDArray[np.int64]
    literals: NDArray[np.int64]
    weights: NDArray[np.int64]  # In a fixed point of 60 bits.
    bit_starts: NDArray[np.int64]
    uses: NDArray[np.int64]  # Bit by bit: twice a product that has it, plus 1 if negated there.
    gains: NDArray[np.int64]  # The long products with negative weights, the largest gains first.


# The rows of `cells`. QUEUE is a ring of the bits to look at, and CHANGED lists those that the hop has flipped.
BIT, QUEUE, IS_QUEUED, IS_HELD, CHANGED, FLIPS = range(6)
# The entries of `totals`.
ENERGY, WORK, QUEUE_HEAD, QUEUE_LENGTH, CHANGES = range(5)


@routine
def hop(
    best: Spins,
    products: Products,
    sweeps: int,
    work: int,
    heat: float,
    cells: Longs,
    failing: Longs,
    totals: Longs,
    rng: NDArray[np.uint64],
    abort: Ints,
) -> None:
    """Improve the spins in `best` by basin hopping, cooling from the temperature `heat` to 0.

    The cooling takes `sweeps` passes over the long products, or ends sooner once `work` table entries are read. The
    scratch arrays `cells`, `failing` and `totals` must start at 0. `failing` counts each product's false literals.
    """
    size, gains = len(best), products.gains
    for bit in range(size):
        cells[BIT, bit] = best[bit] > 0
    for product in range(len(failing)):
        for place in range(products.starts[product], products.starts[product + 1]):
            failing[product] += not _holds(cells, products.literals[place])
    lowest = 0
    if word(rng) & 1:  # Products that overlap may pay only all together, so half of the walks start with all.
        for place in range(len(gains)):
            _kick(products, cells, failing, totals, gains[len(gains) - 1 - place], -1)
    for bit in range(size):
        _enqueue(cells, totals, bit)
    _settle(products, cells, failing, totals, 1 << 62)

    sweep, left = 0, 1.0
    while True:
        before, temperature = totals[ENERGY], heat * left * left
        for place in range(len(gains) + min(size, len(gains))):
            if abort[0] or totals[WORK] > 2 * work:
                break
            product, bit = gains[place % len(gains)], -1
            if place >= len(gains):
                bit = draw_below(rng, size)
            elif not failing[product]:
                start = products.starts[product]
                bit = products.literals[start + draw_below(rng, products.starts[product + 1] - start)] >> 1
            # This has nearly an exponential distribution, and needs no logarithm.
            noise = trailing_zeros(word(rng) | 1 << 32) + word(rng) / 2**32
            limit = totals[ENERGY] + int(min(temperature * noise, 2.0**60))
            _kick(products, cells, failing, totals, product, bit)
            _settle(products, cells, failing, totals, limit)
        if totals[ENERGY] < lowest:
            lowest = totals[ENERGY]
            for bit in range(size):
                best[bit] = 2 * cells[BIT, bit] - 1
        if abort[0] or totals[WORK] > 2 * work or (left == 0 and totals[ENERGY] == before):
            return
        sweep += 1
        left = max(0.0, 1 - max(sweep / sweeps, totals[WORK] / work))


@inlined
def _holds(cells: Longs, literal: int) -> bool:
    return bool(cells[BIT, literal >> 1] != literal & 1)


@inlined
def _enqueue(cells: Longs, totals: Longs, bit: int) -> None:
    if not cells[IS_QUEUED, bit]:
        cells[IS_QUEUED, bit] = 1
        place = totals[QUEUE_HEAD] + totals[QUEUE_LENGTH]
        cells[QUEUE, place - cells.shape[1] * (place >= cells.shape[1])] = bit
        totals[QUEUE_LENGTH] += 1


@compiled
def _kick(products: Products, cells: Longs, failing: Longs, totals: Longs, product: int, bit: int) -> None:
    """Perturb the state to start a basin hop: flip a `bit`, or if that is -1 make all the literals of a `product` true.

    The flipped bits are held fixed during the first descent that follows.
    """
    if bit >= 0:
        _flip(products, cells, failing, totals, bit, 1)
        cells[IS_HELD, bit] = 1
        return
    for place in range(products.starts[product], products.starts[product + 1]):
        literal = products.literals[place]
        if not _holds(cells, literal):
            _flip(products, cells, failing, totals, literal >> 1, 1)
            cells[IS_HELD, literal >> 1] = 1


@compiled
def _settle(products: Products, cells: Longs, failing: Longs, totals: Longs, limit: int) -> None:
    """Finish a basin hop: descend with the perturbed bits held, and then with all free.

    The whole hop is undone if the energy ends above `limit`.
    """
    _descend(products, cells, failing, totals)
    for place in range(totals[CHANGES]):
        bit = cells[CHANGED, place]
        if cells[IS_HELD, bit]:
            cells[IS_HELD, bit] = 0
            _enqueue(cells, totals, bit)
    _descend(products, cells, failing, totals)
    is_undone = totals[ENERGY] > limit
    for place in range(totals[CHANGES]):
        bit = cells[CHANGED, place]
        if is_undone and cells[FLIPS, bit] & 1:
            _flip(products, cells, failing, totals, bit, 0)
        cells[FLIPS, bit] = 0
    totals[CHANGES] = 0


@compiled
def _descend(products: Products, cells: Longs, failing: Longs, totals: Longs) -> None:
    """Flip each queued bit that is not held, if that lowers the energy."""
    while totals[QUEUE_LENGTH]:
        bit = cells[QUEUE, totals[QUEUE_HEAD]]
        totals[QUEUE_HEAD] = totals[QUEUE_HEAD] + 1 if totals[QUEUE_HEAD] + 1 < cells.shape[1] else 0
        totals[QUEUE_LENGTH] -= 1
        cells[IS_QUEUED, bit] = 0
        if cells[IS_HELD, bit]:
            continue
        change = 0
        for entry in range(products.bit_starts[bit], products.bit_starts[bit + 1]):
            use = products.uses[entry]
            fails = 1 - (cells[BIT, bit] ^ use & 1)
            change += (failing[use >> 1] == fails) * (2 * fails - 1) * products.weights[use >> 1]
        totals[WORK] += 2 + products.bit_starts[bit + 1] - products.bit_starts[bit]
        if change < 0:
            _flip(products, cells, failing, totals, bit, 1)


@compiled
def _flip(products: Products, cells: Longs, failing: Longs, totals: Longs, bit: int, is_noted: int) -> None:
    """Flip a `bit`. If `is_noted`, list it for undoing, and queue the bits whose ΔE may have changed."""
    cells[BIT, bit] ^= 1
    for entry in range(products.bit_starts[bit], products.bit_starts[bit + 1]):
        product = products.uses[entry] >> 1
        holds = cells[BIT, bit] ^ products.uses[entry] & 1
        failing[product] += 1 - 2 * holds
        others = failing[product] - (1 - holds)  # The other literals that are false.
        if others == 0:
            totals[ENERGY] += (2 * holds - 1) * products.weights[product]
        if is_noted and others < 2:
            for place in range(products.starts[product], products.starts[product + 1]):
                literal = products.literals[place]
                if literal >> 1 != bit and (others == 0 or not _holds(cells, literal)):
                    _enqueue(cells, totals, literal >> 1)
            totals[WORK] += products.starts[product + 1] - products.starts[product]
    totals[WORK] += 2 + products.bit_starts[bit + 1] - products.bit_starts[bit]
    if is_noted:
        if not cells[FLIPS, bit]:
            cells[CHANGED, totals[CHANGES]] = bit
            totals[CHANGES] += 1
        cells[FLIPS, bit] += 1
