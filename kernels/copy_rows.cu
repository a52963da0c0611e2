// Resampling: a block copies one replica over another. No row is both a source and a target.
#include "types.cuh"

extern "C" __global__ void LAUNCH_BOUNDS
    copy_rows(const int* __restrict__ sources, const int* __restrict__ targets, int width, int* words, i64* energies) {
    const u64 source = sources[blockIdx.x], target = targets[blockIdx.x];
#pragma unroll 1
    for (int site = threadIdx.x; site < width; site += blockDim.x) {
        words[target * width + site] = words[source * width + site];
    }
    if (threadIdx.x == 0) energies[target] = energies[source];
}
