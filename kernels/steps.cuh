// What every step kernel shares: its first arguments, and the walk through the schedule.
#pragma once
#include "philox.cuh"
#include "rates.cuh"
#include "scan.cuh"

// Whether KMC proposes every neighbour, and keeps a clock.
#ifndef FULL
#define FULL 0
#endif

// backends/batch.py and backends/steps.py explain these.
#define STEP_FIELDS(X) X(i64, first) X(i64, last) X(int, stage) X(const int* __restrict__, rows) X(int, width) \
    X(int, candidates) X(int, stay) X(int, barred) \
    X(float, lam) X(float, most_heat_bath) X(float, unit) X(float, rounder) \
    X(u32, key0) X(u32, key1) X(i64, steps) X(u32, record_mask) X(int, stages) \
    X(const i64* __restrict__, stage_ends) X(const float* __restrict__, scaled_betas) \
    X(const int* __restrict__, sizes) X(const int* __restrict__, problems) X(const int* __restrict__, slots) \
    X(const int* __restrict__, replicas) X(const int* __restrict__, rungs) X(i64*, energies) X(i64*, best_energies) \
    X(double*, clocks) X(int*, spill)

struct Launch {
    STEP_FIELDS(AS_MEMBER)

    DEVICE int row() const { return rows[blockIdx.x]; }
    DEVICE int slot() const { return slots[row()]; }
    DEVICE Stream stream() const { return {key0, key1, u32(problems[slot()]), u32(replicas[row()])}; }
};

#define THIS_LAUNCH (Launch{STEP_FIELDS(AS_ARGUMENT)})

// Takes this block's replica from step `first`, which is in `stage`, to step `last`. `run(step, count, scaled_beta,
// energy)` makes some steps and updates the energy. The state must be ready for all threads on entry and after
// each run, and is again on return.
template <class Replica, class Run>
DEVICE void follow_schedule(Replica& replica, Run run, const Launch& launch) {
    const int row = launch.row();
    const float* const scaled_betas = launch.scaled_betas + u64(launch.slot()) * launch.stages + launch.rungs[row];
    i64 energy = launch.energies[row], best = launch.best_energies[row];
    int stage = launch.stage;
    for (i64 step = launch.first; step < launch.last;) {
        while (launch.stage_ends[stage] <= step) ++stage;
        const i64 pause = min(min(launch.last, launch.stage_ends[stage]), (step | launch.record_mask) + 1);
        run(step, int(pause - step), scaled_betas[stage], energy);
        step = pause;
        if (energy < best && ((step & launch.record_mask) == 0 || step == launch.steps)) {
            best = energy;
            replica.record();
        }
    }
    if (threadIdx.x == 0) launch.energies[row] = energy, launch.best_energies[row] = best;
}

// Copies by the whole block, converting as it goes.
template <class To, class From>
DEVICE void block_copy(To* to, const From* from, int count) {
#pragma unroll 1
    for (int i = threadIdx.x; i < count; i += block_size()) to[i] = from[i];
}
