"""A polynomial over bits as products of literals, for the search that sets a whole product at once.

A long product pays only when all its literals hold, so single flips see no slope towards it. A product with negated
literals arrives multiplied out, with 2^m terms for m of them, and is put together again here.
"""

from __future__ import annotations

import itertools
import math
import zlib

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.kinds.polynomials.hopping import Products, hop
from gpuanneal.kinds.polynomials.terms import Terms
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.model_protocol import shift_for

_SHORTEST = 4  # Single flips find a shorter product by chance.
_MOST_GAINS = 16  # The most long products kept per bit. More of them overlap enough for single flips to find.
_MOST_NEGATED = 20
_HEAT = 0.25  # The first temperature of a hop, over the median gain of a long product.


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
    hop(best, products, sweeps, work, heat, *scratch, np.array([zlib.crc32(best.tobytes())], np.uint64), abort)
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
