// The counts of kinds/spins/steps/correlation.py. A block takes one pair of rows.
//
// Constants from gpuanneal.kinds.spins.steps.correlation
#include "total.cuh"

#define FIELDS(X) X(int, size) X(int, dim) X(int, plane) X(int, distances) X(int, times) X(int, row_words) \
    X(const int*, words) X(const i64*, origins) X(const int*, masks) X(const int*, places) \
    X(const int*, link_ends) X(const i64*, link_spans) X(const int*, axes) X(const u32*, earlier) \
    X(i64*, counts) X(u32*, spins)

// The sum of term(i) from `first` to `last`, which thread 0 stores. Every thread of the block must call this.
template <class Term>
DEVICE void store_sum(i64& count, i64 first, i64 last, Term term) {
    i64 own = 0;
#pragma unroll 1
    for (i64 i = first + threadIdx.x; i < last; i += blockDim.x) own += term(i);
    own = block_total(own);
    if (threadIdx.x == 0) count = own;
}

ENTRY(correlate) {
    const u64 pair = blockIdx.x;
    u32* const a = spins + 2 * pair * row_words;
    const u32* const b = a + row_words;
#pragma unroll 1
    for (int task = threadIdx.x; task < 2 * row_words; task += blockDim.x) {
        const u64 row = 2 * pair + task / row_words;
        const int first = task % row_words * 32;
        u32 packed = 0;
#pragma unroll 1
        for (int site = first; site < min(first + 32, size); ++site) {
            packed |= u32((words[origins[row] + places[site]] & masks[row]) != 0) << (site - first);
        }
        a[task] = packed;
    }
    __syncthreads();

    const auto differs = [&](int site) { return (a[site >> 5] ^ b[site >> 5]) >> (site & 31) & 1; };
    i64* const own = counts + pair * (FIRST_CHANGED + times + distances);
    store_sum(own[DOWN_A], 0, row_words, [&](int word) { return __popc(a[word]); });
    store_sum(own[DOWN_B], 0, row_words, [&](int word) { return __popc(b[word]); });
    store_sum(own[DIFFERING], 0, row_words, [&](int word) { return __popc(a[word] ^ b[word]); });
    store_sum(own[BROKEN_LINKS], link_spans[2 * pair], link_spans[2 * pair + 1], [&](i64 link) {
        return differs(link_ends[2 * link]) ^ differs(link_ends[2 * link + 1]);
    });
#pragma unroll 1
    for (int time = 0; time < times; ++time) {
        const u32* const before = earlier + (2 * pair * times + time) * row_words;
        store_sum(own[FIRST_CHANGED + time], 0, row_words, [&](int word) {
            return __popc(a[word] ^ before[word]) + __popc(b[word] ^ before[u64(times) * row_words + word]);
        });
    }
#pragma unroll 1
    for (int distance = 0; distance < distances; ++distance) {
        const int shift = (distance + 1) * plane;
        store_sum(own[FIRST_CHANGED + times + distance], 0, size, [&](int place) {
            const int other = place + shift - (place + shift >= size ? size : 0);
            int apart = 0;
#pragma unroll 1
            for (u64 axis = 0; axis < dim; ++axis) {
                apart += differs(axes[axis * size + place]) ^ differs(axes[axis * size + other]);
            }
            return apart;
        });
    }
}
