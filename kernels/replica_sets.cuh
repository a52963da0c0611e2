// The arguments that the kernels between steps start with. backends/steps.py explains sets and pairs.
#pragma once
#include "philox.cuh"

#define SET_FIELDS(X) X(i64, cycle) X(const int* __restrict__, rows) X(int, set_size) X(int, width) X(u32, key0) \
    X(u32, key1) X(const int* __restrict__, sizes) X(const int* __restrict__, problems) \
    X(const int* __restrict__, slots) X(const int* __restrict__, replicas) X(int*, row_at) X(i64*, energies)

// For kernels with a block for each measured place or rung of each pair.
struct Partners {
    int first, index, a, b;  // The pair's first row, the place's number, and the two rows at that place.

    DEVICE Partners(const int* rows, int set_size, int places) : index(blockIdx.x % places) {
        first = rows[u64(blockIdx.x / places) * 2 * set_size];
    }

    DEVICE void find(const int* row_at, int set_size, int place) {
        a = row_at[first + place], b = row_at[first + set_size + place];
    }
};
