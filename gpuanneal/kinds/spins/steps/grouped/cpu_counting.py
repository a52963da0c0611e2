"""Positional population counts: for each bit of each lane, how many of some words have that bit set."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gpuanneal.arrays import Ints
from gpuanneal.kinds.spins.steps.grouped.cpu_context import CHUNK, COUNTS, LANES
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import Vector, count_up, filled, item, load, opaque, store
from gpuanneal.native.ternary import majority, parity


@inlined
def full_adder(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Add `a`, `b` and `c` bit by bit, and return the sum bits and the carry bits."""
    return parity(a, b, c), majority(a, b, c)


@inlined
def clear(counts: Ints) -> None:
    store(counts, 0, filled(count_up(COUNTS), 0))


@inlined
def _half_adder(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return a ^ b, a & b


@inlined
def _carried(carry: Vector, p3: Vector, p4: Vector, p5: Vector, p6: Vector, p7: Vector) -> tuple[Vector, ...]:
    """Add `carry` to the five highest binary digits of some counts."""
    p3, carry = _half_adder(p3, carry)
    p4, carry = _half_adder(p4, carry)
    p5, carry = _half_adder(p5, carry)
    return p3, p4, p5, p6 ^ carry, p7 | (p6 & carry)


def _counter(word_at: Callable[[Any, int], Vector]) -> Callable[[Ints, Any, int, int], None]:
    """Build a function that counts the set bits of the vectors `word_at(source, index)`, for a range of indices."""

    @inlined
    def add_four(ones: Vector, twos: Vector, source: Any, index: int) -> tuple[Vector, Vector, Vector]:
        ones, first = full_adder(ones, word_at(source, index), word_at(source, index + 1))
        ones, second = full_adder(ones, word_at(source, index + 2), word_at(source, index + 3))
        twos, carry = full_adder(twos, first, second)
        return ones, twos, carry

    @inlined
    def count(counts: Ints, source: Any, index: int, stop: int) -> None:
        """Count into counts[bit, lane], by Harley and Seal's carry-save adders."""
        clear(counts)
        while index < stop:
            end = min(index + CHUNK, stop)
            p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = filled(count_up(LANES), 0)  # Bit k of every count is in pk.
            while index + 8 <= end:
                p0, p1, first = add_four(p0, p1, source, index)
                p0, p1, second = add_four(p0, p1, source, index + 4)
                p2, carry = full_adder(p2, first, second)
                p3, p4, p5, p6, p7 = _carried(carry, p3, p4, p5, p6, p7)
                index += 8
            while index < end:
                p0, carry = _half_adder(p0, word_at(source, index))
                p1, carry = _half_adder(p1, carry)
                p2, carry = _half_adder(p2, carry)
                p3, p4, p5, p6, p7 = _carried(carry, p3, p4, p5, p6, p7)
                index = opaque(index + 1)
            _add_planes(counts, (p0, p1, p2, p3, p4, p5, p6, p7))

    return count


@compiled
def _add_planes(counts: Ints, planes: tuple[Vector, ...]) -> None:
    """Add to counts[bit, lane] the numbers whose eight binary digits are in `planes`."""
    p0, p1, p2, p3, p4, p5, p6, p7 = planes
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


@inlined
def _word(words: Ints, index: int) -> Vector:
    return load(words, index * LANES, LANES)


@inlined
def _member(source: tuple[Ints, Ints], index: int) -> Vector:
    words, members = source
    return _word(words, item(members, index))


@inlined
def _differing(source: tuple[Ints, ...], link: int) -> Vector:
    words, ends = source[0], source[1]
    return load(words, item(ends, 2 * link), LANES) ^ load(words, item(ends, 2 * link + 1), LANES)


@inlined
def _broken(source: tuple[Ints, ...], link: int) -> Vector:
    return _differing(source, link) ^ _word(source[3], link)


def _link_counter(word_at: Callable[[Any, int], Vector]) -> Callable[[Ints, Any], None]:
    """Build a `_counter` of all links, whose source starts with the words, `end_offsets` and `counted_links`."""

    @inlined
    def where_linked(source: tuple[Ints, ...], link: int) -> Vector:
        return word_at(source, link) & _word(source[2], link)

    count_all, count_linked = _counter(word_at), _counter(where_linked)

    @inlined
    def count(counts: Ints, source: tuple[Ints, ...]) -> None:
        if len(source[2]):
            count_linked(counts, source, 0, len(source[1]))
        else:
            count_all(counts, source, 0, len(source[1]))

    return count


_count_words, _count_members = _counter(_word), _counter(_member)
_count_differing, _count_broken = _link_counter(_differing), _link_counter(_broken)


@compiled
def count_set_bits(counts: Ints, words: Ints, count: int) -> None:
    """Count, for each bit of each SIMD lane, how many of the first `count` vectors of `words` have it set.

    The result goes to counts[bit, lane]. For multispin-coded spins, it is each sample's number of down spins.
    """
    _count_words(counts, words, 0, count)


@inlined
def count_members(counts: Ints, words: Ints, members: Ints, start: int, stop: int) -> None:
    """Count as `count_set_bits` does, but among the vectors that members[start:stop] lists."""
    _count_members(counts, (words, members), start, stop)


@compiled
def count_links(counts: Ints, words: Ints, ends: Ints, linked: Ints) -> None:
    """Count, for each multispin-coded sample, the bonds whose two sites differ in `words`, into counts[bit, lane].

    `ends` has the offsets of their sites. Only bonds whose bit is set in `linked` count, or all if that is empty.
    """
    _count_differing(counts, (words, ends, linked))


@compiled
def count_broken(counts: Ints, spins: Ints, ends: Ints, linked: Ints, negative: Ints) -> None:
    """Count as `count_links` does, but count a bond whose bit is set in `negative` if its two spins agree."""
    _count_broken(counts, (spins, ends, linked, negative))
