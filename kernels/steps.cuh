// What every step kernel shares: its first arguments, and the walk through the schedule.
#pragma once
#include "philox.cuh"
#include "rates.cuh"
#include "scan.cuh"

// backends/batch.py explains these.
#define STEP_PARAMETERS                                                                                      \
    i64 first, i64 last, int stage, const int* __restrict__ rows, int width, int candidates, int stay,       \
        float lam, float most_heat_bath, float unit, float rounder, u32 key0, u32 key1, i64 steps,           \
        u32 record_mask, int stages, const i64* __restrict__ stage_ends, const float* __restrict__ scaled_betas,   \
        const int* __restrict__ sizes, const int* __restrict__ problems, const int* __restrict__ slots,      \
        const int* __restrict__ replicas, const int* __restrict__ rungs, i64* energies, i64* best_energies,  \
        double* clocks, int* spill

#define STEP_ARGUMENTS                                                                                       \
    first, last, stage, rows, width, candidates, stay, lam, most_heat_bath, unit, rounder, key0, key1,       \
        steps, record_mask, stages, stage_ends, scaled_betas, sizes, problems, slots, replicas, rungs, energies,   \
        best_energies, clocks, spill

// Takes this block's replica from step `first`, which is in `stage`, to step `last`. `run(step, count, scaled_beta,
// energy)` makes some steps and updates the energy. The state must be ready for all threads on entry and after
// each run, and is again on return.
template <class Replica, class Run>
DEVICE void follow_schedule(Replica& replica, Run run, STEP_PARAMETERS) {
    const int row = rows[blockIdx.x];
    scaled_betas += u64(slots[row]) * stages + rungs[row];
    i64 energy = energies[row], best = best_energies[row];
    for (i64 step = first; step < last;) {
        while (stage_ends[stage] <= step) ++stage;
        const i64 pause = min(min(last, stage_ends[stage]), (step | record_mask) + 1);
        run(step, int(pause - step), scaled_betas[stage], energy);
        step = pause;
        if (energy < best && ((step & record_mask) == 0 || step == steps)) {
            best = energy;
            replica.record();
        }
    }
    if (threadIdx.x == 0) energies[row] = energy, best_energies[row] = best;
}

// Copies by the whole block, converting as it goes.
template <class To, class From>
DEVICE void block_copy(To* to, const From* from, int count) {
#pragma unroll 1
    for (int i = threadIdx.x; i < count; i += block_size()) to[i] = from[i];
}
