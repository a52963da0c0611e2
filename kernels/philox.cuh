// Philox4x32-10. gpuanneal/streams.py describes the counter and lists the purposes.
#pragma once
#include "types.cuh"

struct Words {
    u32 a, b, c, d;

    // Selects, since indexing an array by a variable would put it in local memory.
    DEVICE u32 at(u32 index) const { return index & 2 ? (index & 1 ? d : c) : (index & 1 ? b : a); }
};

DEVICE Words philox(Words x, u32 key0, u32 key1) {
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const u64 first = u64(x.a) * 0xD2511F53u, second = u64(x.c) * 0xCD9E8D57u;
        x = {u32(second >> 32) ^ x.b ^ key0, u32(second), u32(first >> 32) ^ x.d ^ key1, u32(first)};
        key0 += 0x9E3779B9u;
        key1 += 0xBB67AE85u;
    }
    return x;
}

// The next word of JSF32, from a block as its state.
DEVICE u32 continued(Words& x) {
    const u32 e = x.a - (x.b << 27 | x.b >> 5), a = x.b ^ (x.c << 17 | x.c >> 15);
    x = {a, x.c + x.d, x.d + e, e + a};
    return x.d;
}

// A word of a sweep serves two sites. This is the second one's.
DEVICE u32 exchanged_halves(u32 word) { return word >> 16 | word << 16; }

// The random numbers of one replica.
struct Stream {
    u32 key0, key1, problem, replica;

    DEVICE Words draw(u32 purpose, u64 tick, u32 index) const {
        return philox({index, u32(tick), replica | u32(tick >> 32) << 24, problem | purpose << 24}, key0, key1);
    }
};

// A choice from 0 to count - 1, made by a word's leading bits.
DEVICE int below(u32 word, int count) { return __umulhi(word, count); }
