// The arguments that the kernels between steps start with. backends/base.py explains teams, pairs and holders.
#pragma once
#include "philox.cuh"

#define TEAM_PARAMETERS                                                                                      \
    i64 round, const int* __restrict__ rows, int team, int width, u32 key0, u32 key1,                        \
        const int* __restrict__ sizes, const int* __restrict__ problems, const int* __restrict__ slots,      \
        const int* __restrict__ replicas, int* holders, i64* energies

// For kernels with a block for each of so many places in each pair.
struct Partners {
    int first, index, a, b;  // The pair's first row, the place's number, and the two rows at that place.

    DEVICE Partners(const int* rows, int team, int places) : index(blockIdx.x % places) {
        first = rows[u64(blockIdx.x / places) * 2 * team];
    }

    DEVICE void find(const int* holders, int team, int place) {
        a = holders[first + place], b = holders[first + team + place];
    }
};
