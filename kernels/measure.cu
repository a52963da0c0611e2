// Adds one measurement to the totals, as in backends/reference/measure.py, so that no state leaves the device.
// A block takes one measured place of a pair.
#include "spin_rows.cuh"
#include "replica_sets.cuh"
#include "total.cuh"

extern "C" __global__ void LAUNCH_BOUNDS
    measure(SET_PARAMETERS, const int* __restrict__ words, ROW_PARAMETERS, int places,
            const int* __restrict__ measured, int wave_count, const int* __restrict__ waves, int bins, double* sums,
            u32* histogram) {
    Partners pair(rows, set_size, places);
    pair.find(row_at, set_size, measured[pair.index]);
    const int size = sizes[slots[pair.first]];
    const SpinRows links = {row_starts + u64(slots[pair.first]) * (width + 1), sites, increments};
    const int *const a = words + u64(pair.a) * width, *const b = words + u64(pair.b) * width;

    int down_a = 0, down_b = 0, differing = 0, broken = 0;
#pragma unroll 1
    for (int site = threadIdx.x; site < size; site += block_size()) {
        down_a += a[site] & 1, down_b += b[site] & 1;
        if (((a[site] ^ b[site]) & 1) == 0) continue;
        ++differing;
        links.each_link(site, [&](int other, int) { broken += ~(a[other] ^ b[other]) & 1; });
    }
    double power = 0;
#pragma unroll 1
    for (int wave = 0; wave < wave_count; ++wave) {
        int own = 0;
#pragma unroll 1
        for (int site = threadIdx.x; site < size; site += block_size()) {
            if ((a[site] ^ b[site]) & 1) own += waves[u64(wave) * width + site];
        }
        const double amplitude = block_total(own);
        power += amplitude * amplitude;
    }
    const i64 moment_a = size - 2 * block_total(down_a), moment_b = size - 2 * block_total(down_b);
    const i64 all_differing = block_total(differing), all_broken = block_total(broken);
    if (threadIdx.x != 0) return;

    const u64 total_row = u64(pair.first / (2 * set_size)) * places + pair.index;
    const double gap = energies[pair.a] - energies[pair.b], overlap = size - 2 * all_differing;
    sums += total_row * SUMS;
    sums[SUM_ENERGY] += energies[pair.a] + energies[pair.b];
    sums[SUM_GAP] += gap;
    sums[SUM_GAP2] += gap * gap;
    sums[SUM_MOMENT] += moment_a + moment_b;
    sums[SUM_ABS_MOMENT] += max(moment_a, -moment_a) + max(moment_b, -moment_b);
    sums[SUM_Q2] += overlap * overlap;
    sums[SUM_Q4] += (overlap * overlap) * (overlap * overlap);
    sums[SUM_LINKS] += all_broken;
    sums[SUM_WAVES] += power;
    ++histogram[total_row * bins + all_differing * bins / (size + 1)];
}
