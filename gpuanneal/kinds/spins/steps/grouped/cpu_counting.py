"""Positional population counts: for each bit of each lane, how many of some words have that bit set."""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.kinds.spins.steps.grouped.cpu_context import CHUNK, COUNTS, LANES
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import (
    Vector,
    count_up,
    filled,
    item,
    load,
    store,
)


@inlined
def full_adder(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Add `a`, `b` and `c` bit by bit, and return the sum bits and the carry bits."""
    either = a ^ b
    return either ^ c, (a & b) | (either & c)


@inlined
def clear(counts: Ints) -> None:
    for at in range(0, COUNTS, LANES):
        store(counts, at, filled(count_up(LANES), 0))


@inlined
def _add_two(ones: Vector, words: Ints, at: int) -> tuple[Vector, Vector]:
    return full_adder(ones, load(words, at, LANES), load(words, at + LANES, LANES))


@inlined
def _add_four(ones: Vector, twos: Vector, words: Ints, at: int) -> tuple[Vector, Vector, Vector]:
    ones, first = _add_two(ones, words, at)
    ones, second = _add_two(ones, words, at + 2 * LANES)
    twos, carry = full_adder(twos, first, second)
    return ones, twos, carry


@compiled
def add_counts(counts: Ints, words: Ints, count: int) -> None:
    """Add the set bits of `count` vectors of `words` to counts[bit, lane], by Harley and Seal's carry-save adders.

    `count` is at most `CHUNK`. The words after it are overwritten with zeros, up to the next multiple of 8.
    """
    zero = filled(count_up(LANES), 0)
    for place in range(count, count + -count % 8):
        store(words, place * LANES, zero)
    p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = zero  # Bit k of every count is in pk.
    for at in range(0, count * LANES, 8 * LANES):
        p0, p1, first = _add_four(p0, p1, words, at)
        p0, p1, second = _add_four(p0, p1, words, at + 4 * LANES)
        p2, carry = full_adder(p2, first, second)
        p3, carry = p3 ^ carry, p3 & carry
        p4, carry = p4 ^ carry, p4 & carry
        p5, carry = p5 ^ carry, p5 & carry
        p6, p7 = p6 ^ carry, p7 | (p6 & carry)
    # Transposing each square of 8 by 8 bits leaves the count of bit 8 j + k in byte j of pk.
    p0, p1, p2, p3 = _transposed_four(p0, p1, p2, p3)
    p4, p5, p6, p7 = _transposed_four(p4, p5, p6, p7)
    _add_bytes(counts, 0, _exchanged(p0, p4, 4, 0x0F0F0F0F))
    _add_bytes(counts, 1, _exchanged(p1, p5, 4, 0x0F0F0F0F))
    _add_bytes(counts, 2, _exchanged(p2, p6, 4, 0x0F0F0F0F))
    _add_bytes(counts, 3, _exchanged(p3, p7, 4, 0x0F0F0F0F))


@inlined
def _exchanged(low: Vector, high: Vector, shift: int, mask: int) -> tuple[Vector, Vector]:
    """Swap the bits of `high` that `mask` selects with the bits of `low` that are `shift` places higher."""
    differing = ((low >> shift) ^ high) & mask
    return low ^ (differing << shift), high ^ differing


@inlined
def _transposed_four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    a, b = _exchanged(a, b, 1, 0x55555555)
    c, d = _exchanged(c, d, 1, 0x55555555)
    a, c = _exchanged(a, c, 2, 0x33333333)
    b, d = _exchanged(b, d, 2, 0x33333333)
    return a, b, c, d


@inlined
def _add_bytes(counts: Ints, bit: int, pair: tuple[Vector, Vector]) -> None:
    for byte in range(4):
        at = (8 * byte + bit) * LANES
        store(counts, at, load(counts, at, LANES) + (pair[0] >> 8 * byte & 255))
        store(counts, at + 4 * LANES, load(counts, at + 4 * LANES, LANES) + (pair[1] >> 8 * byte & 255))


@compiled
def count_set_bits(counts: Ints, words: Ints, count: int, buffer: Ints) -> None:
    """Count, for each bit of each SIMD lane, how many of the first `count` vectors of `words` have it set.

    The result goes to counts[bit, lane]. For multispin-coded spins, it is each sample's number of down spins.
    """
    clear(counts)
    for start in range(0, count, CHUNK):
        taken = min(CHUNK, count - start)
        for place in range(taken):
            store(buffer, place * LANES, load(words, (start + place) * LANES, LANES))
        add_counts(counts, buffer, taken)


@compiled
def count_links(counts: Ints, words: Ints, ends: Ints, linked: Ints, inverted: Ints, buffer: Ints) -> None:
    """Count, for each multispin-coded sample, the bonds whose two sites differ in `words`, into counts[bit, lane].

    Only bonds whose bit is set in `linked` count. Where a bond's bit is set in `inverted`, it counts if its sites agree
    instead. That array may be empty.
    """
    clear(counts)
    for start in range(0, len(ends), CHUNK):
        taken = min(CHUNK, len(ends) - start)
        for place in range(taken):
            link = start + place
            differing = load(words, item(ends, 2 * link) * LANES, LANES)
            differing ^= load(words, item(ends, 2 * link + 1) * LANES, LANES)
            if len(inverted):
                differing ^= load(inverted, link * LANES, LANES)
            store(buffer, place * LANES, differing & load(linked, link * LANES, LANES))
        add_counts(counts, buffer, taken)
