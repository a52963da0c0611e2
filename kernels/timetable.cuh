// The walk through a launch, for kernels that hold whole ladders in a block and so need no other kernel between steps.
#pragma once
#include "types.cuh"

// A list of X(type, name) gives a struct's members, a kernel's parameters, and the arguments from one to the other.
#define AS_MEMBER(type, name) type name;
#define AS_PARAMETER(type, name) , type name
#define AS_ARGUMENT(type, name) name,

// A launch goes from step `first`, which is in `stage`. The next swaps are cycle number `cycle`.
#define TIMETABLE_PARAMETERS                                                                               \
    i64 first, i64 last, int stage, i64 cycle, i64 swap_every, i64 next_measurement, i64 measure_every, \
        i64 steps, u32 record_mask, const i64* __restrict__ stage_ends
#define TIMETABLE_ARGUMENTS \
    first, last, stage, cycle, swap_every, next_measurement, measure_every, steps, record_mask, stage_ends

// Every method of `replicas` is called by all threads, and ends with a barrier.
template <class Replicas>
DEVICE void follow_timetable(Replicas& replicas, TIMETABLE_PARAMETERS) {
#pragma unroll 1
    for (i64 step = first; step < last;) {
        while (stage_ends[stage] <= step) ++stage;
        replicas.sweep(step++, stage);
        const bool records = (step & record_mask) == 0 || step == steps;
        const bool swaps = step == cycle * swap_every, measures = step == next_measurement;
        if (!records && !swaps && !measures && step < last) continue;
        replicas.update_energies();
        if (records) replicas.record();
        if (swaps) replicas.swap(cycle++);
        if (measures) replicas.measure(), next_measurement += measure_every;
    }
}

// Calls work(task) for each of so many tasks, shared out over the block, and waits for them all.
template <class Work>
DEVICE void share_out(int tasks, Work work) {
#pragma unroll 1
    for (int task = threadIdx.x; task < tasks; task += blockDim.x) work(task);
    __syncthreads();
}

// Calls work(unit, part, parts), with each unit in as many parts as keep the block busy.
template <class Work>
DEVICE void share_in_parts(int units, Work work) {
    const int parts = max(1, int(blockDim.x / u32(max(units, 1))));
    share_out(units * parts, [&](u32 task) { work(int(task % units), int(task / units), parts); });
}
