// Makes the terms of the shared Metropolis step. A block takes one column.
// Each site has these rows: the cost of its flip when all spins are up, then 4 h, and then 4 J for each neighbour.
// The true cost is the first row, minus 4 h if the spin is down, minus 4 J for each neighbour that differs.
#include "types.cuh"

#define FIELDS(X) X(int, size) X(int, links) X(int, bits) X(int, has_fields) \
    X(const int* __restrict__, slots) X(const int* __restrict__, couplings) X(const int* __restrict__, fields) \
    X(const int* __restrict__, sites) X(const int* __restrict__, starts) X(const int* __restrict__, entry_links) \
    X(int*, terms)

ENTRY(shared_terms) {
#pragma unroll 1
    for (int task = threadIdx.x; task < size * bits; task += blockDim.x) {
        const int position = task / bits, bit = task % bits, start = starts[position];
        const u64 slot = slots[blockIdx.x * bits + bit];
        int* const own = terms + (2 * u64(links + size) * blockIdx.x + start + 2 * position) * bits + bit;
        int total = has_fields ? fields[slot * size + sites[position]] : 0;
        own[bits] = 4 * total;
#pragma unroll 1
        for (int entry = start; entry < starts[position + 1]; ++entry) {
            const int coupling = couplings[slot * links + entry_links[entry]];
            own[u64(2 + entry - start) * bits] = 4 * coupling;
            total += coupling;
        }
        own[0] = 2 * total;
    }
}
