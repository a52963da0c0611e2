// Counting, for each of the 32 bits, the words that have it set. The sums are made a bit at a time, across words.
#pragma once
#include "types.cuh"

// Leaves the low bit of a + b + c in `a`, and returns the high one.
DEVICE u32 full_adder(u32& a, u32 b, u32 c) {
    const u32 carry = (a & b) | ((a ^ b) & c);
    a ^= b ^ c;
    return carry;
}

// Calls add(bit, count) for the words word(begin), word(begin + stride) and so on. A bit may come more than once.
template <class Word, class Add>
DEVICE void count_bits(int begin, int end, int stride, Word word, Add add) {
#pragma unroll 1
    while (begin < end) {
        u32 planes[8] = {};  // Bit k of every count is in planes[k], so a count must stay below 256.
#pragma unroll 1
        for (int eights = 0; eights < 31 && begin < end; ++eights) {  // Harley and Seal's adders.
            const auto next = [&] {
                const u32 own = word(min(begin, end - 1)) & -u32(begin < end);  // With no branch, loads overlap.
                begin += stride;
                return own;
            };
            const auto two = [&] { const u32 one = next(); return full_adder(planes[0], one, next()); };
            const auto four = [&] { const u32 one = two(); return full_adder(planes[1], one, two()); };
            const u32 one = four();
            u32 carry = full_adder(planes[2], one, four());
#pragma unroll
            for (int k = 3; k < 8; ++k) carry = full_adder(planes[k], carry, 0);
        }
        // Transposing each square of 8 by 8 bits leaves the count of bit 8 j + k in byte j of planes[k].
#pragma unroll
        for (int shift = 1; shift < 8; shift *= 2) {
#pragma unroll
            for (int k = 0; k < 8; ++k) {
                if (k & shift) continue;
                const u32 moved = (planes[k] >> shift ^ planes[k | shift]) & 0xFFFFFFFFu / ((1 << shift) + 1);
                planes[k] ^= moved << shift, planes[k | shift] ^= moved;
            }
        }
#pragma unroll
        for (int bit = 0; bit < 32; ++bit) add(bit, int(planes[bit & 7] >> (bit & 24) & 255));
    }
}
