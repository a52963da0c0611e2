"""Basin hopping for a polynomial over bits, which sets a whole product of literals at once.

A long product pays only when all its literals hold, so single flips see no slope towards it. A product with negated
literals arrives multiplied out, with 2^m terms for m of them, and is first put together again.

A hop makes all the literals of a long product true, or flips one bit. It keeps those bits fixed while the others
descend, lets all descend, and is then accepted or undone by the Metropolis rule. So the walk is over local minima, and
does not see the barriers between them.
"""

from __future__ import annotations

import itertools
import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.polynomials.terms import Terms
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import trailing_zeros
from gpuanneal.problems.model_protocol import shift_for

_SHORTEST = 4  # Single flips find a shorter product by chance.
_MOST_GAINS = 16  # The most long products kept per bit. More of them overlap enough for single flips to find.
_MOST_NEGATED = 20
_HEAT = 0.25  # The first temperature of a hop, over the median gain of a long product.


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


def long_products(terms: Terms, size: int) -> Products | None:
    """Rewrite the `terms` over bits as products of literals, in the tables that basin hopping reads.

    Return None if no product of many literals has a negative weight, since single flips then suffice.
    """
    if terms.orders.max(initial=0) < _SHORTEST:
        return None
    weights, orders, literals = _factorised(terms, size)
    gains = np.flatnonzero((weights < 0) & (orders >= _SHORTEST))
    if not len(gains):
        return None
    gains = gains[np.lexsort((weights[gains], -orders[gains]))][: _MOST_GAINS * size]
    by_bit = np.argsort(literals >> 1, kind="stable")
    return Products(
        starts=np.append(0, np.cumsum(orders)),
        literals=literals,
        weights=np.rint(np.ldexp(weights, shift_for(math.fsum(np.abs(weights)), 60))).astype(np.int64),
        bit_starts=np.searchsorted(literals[by_bit] >> 1, np.arange(size + 1)),
        uses=(2 * np.arange(len(weights)).repeat(orders) + (literals & 1))[by_bit],
        gains=gains[np.argsort(weights[gains], kind="stable")],
    )


def hopped(products: Products, state: Spins, sweeps: int, work: int, abort: NDArray[np.int32]) -> Spins:
    """Search from a state by basin hopping, and return the best state. Its random numbers follow from the start.

    It cools over so many `sweeps` of the long products, or sooner if it has read `work` entries of the tables.
    """
    best = np.array(state, np.int8)
    heat = -_HEAT * float(products.weights[products.gains[len(products.gains) // 2]])
    scratch = np.zeros((6, len(state)), np.int64), np.zeros(len(products.weights), np.int64), np.zeros(5, np.int64)
    _hop(best, products, sweeps, work, heat, *scratch, np.array([zlib.crc32(best.tobytes())], np.uint64), abort)
    return best


def _factorised(terms: Terms, size: int) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
    """Write the terms with negated literals where that takes fewer. Return the weights, the orders and the literals.

    Since x (1 - y) = x - x y, a bit y may be negated in a term if the term without y has the opposite weight.
    """
    members, owners = terms.members.astype(np.int64), terms.owners()
    tags = streams.seeds(0, streams.BREED, 0, 0, size).astype(np.uint64)[members]
    keys = np.add.reduceat(tags, terms.starts[:-1])  # Each stands for a set of bits.
    by_key = np.argsort(keys, kind="stable")
    shorter = by_key[np.searchsorted(keys[by_key], keys[owners] - tags) % len(keys)]
    is_negated = (keys[shorter] == keys[owners] - tags) & (terms.weights[shorter] == -terms.weights[owners])
    is_negated &= terms.orders[owners] >= _SHORTEST
    if not is_negated.any():
        return terms.weights, terms.orders, 2 * members

    given = {tuple(bits): weight for bits, weight in terms.listed()}
    left = dict(given)
    found: list[tuple[list[int], float]] = []
    candidates = np.unique(owners[is_negated])
    for term in candidates[np.argsort(-terms.orders[candidates], kind="stable")].tolist():
        places = slice(terms.starts[term], terms.starts[term + 1])
        bits, negated = tuple(members[places].tolist()), members[places][is_negated[places]].tolist()
        if left.get(bits) == (weight := given[bits]) and (parts := _multiplied_out(bits, negated, weight, left)):
            for part, of_part in parts.items():
                left[part] = left.get(part, 0.0) - of_part
            found.append(([2 * bit + (bit in negated) for bit in bits], weight * (-1) ** len(negated)))
    found += [([2 * bit for bit in bits], weight) for bits, weight in left.items() if bits and weight]
    return (
        np.array([weight for _, weight in found]),
        np.array([len(literals) for literals, _ in found], np.int64),
        np.fromiter(itertools.chain.from_iterable(literals for literals, _ in found), np.int64),
    )


def _multiplied_out(
    bits: tuple[int, ...], negated: list[int], weight: float, present: dict[tuple[int, ...], float]
) -> dict[tuple[int, ...], float]:
    """List the terms of a product whose longest term has `weight`, or none if most of them are not `present`."""
    if len(negated) > _MOST_NEGATED or 2 ** len(negated) > 2 * len(present):
        return {}
    parts = {
        tuple(bit for bit in bits if bit not in dropped): weight * (-1) ** count
        for count in range(len(negated) + 1)
        for dropped in itertools.combinations(negated, count)
    }
    return parts if 2 * sum(bool(present.get(part)) for part in parts) > len(parts) else {}


@routine
def _hop(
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
