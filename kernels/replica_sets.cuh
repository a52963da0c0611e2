// The arguments that the kernels between steps start with. backends/batch.py explains sets, pairs and ladders.
#pragma once
#include "philox.cuh"

#define SET_PARAMETERS                                                                                      \
    i64 cycle, const int* __restrict__ rows, int set_size, int width, u32 key0, u32 key1,                        \
        const int* __restrict__ sizes, const int* __restrict__ problems, const int* __restrict__ slots,      \
        const int* __restrict__ replicas, int* row_at, i64* energies

// For kernels with a block for each of so many places in each pair.
struct Partners {
    int first, index, a, b;  // The pair's first row, the place's number, and the two rows at that place.

    DEVICE Partners(const int* rows, int set_size, int places) : index(blockIdx.x % places) {
        first = rows[u64(blockIdx.x / places) * 2 * set_size];
    }

    DEVICE void find(const int* row_at, int set_size, int place) {
        a = row_at[first + place], b = row_at[first + set_size + place];
    }
};
