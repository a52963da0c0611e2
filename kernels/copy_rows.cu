// Resampling: a block copies one replica over another. No row is both a source and a target.
#include "types.cuh"

#define FIELDS(X) X(const int* __restrict__, sources) X(const int* __restrict__, targets) X(int, width) \
    X(int*, words) X(i64*, energies)

ENTRY(copy_rows) {
    const u64 source = sources[blockIdx.x], target = targets[blockIdx.x];
#pragma unroll 1
    for (int site = threadIdx.x; site < width; site += blockDim.x) {
        words[target * width + site] = words[source * width + site];
    }
    if (threadIdx.x == 0) energies[target] = energies[source];
}
