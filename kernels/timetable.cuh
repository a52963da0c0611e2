// The walk through a launch, for kernels that hold whole ladders in a block and so need no other kernel between steps.
#pragma once
#include "types.cuh"

// A launch goes from step `first`, which is in `stage`. The next swaps are cycle number `cycle`.
#define TIMETABLE_FIELDS(X) X(i64, first) X(i64, last) X(int, stage) X(i64, cycle) X(i64, swap_every) \
    X(i64, next_measurement) X(i64, measure_every) X(i64, steps) X(u32, record_mask) \
    X(const i64* __restrict__, stage_ends)

struct Timetable {
    TIMETABLE_FIELDS(AS_MEMBER)
};

#define THIS_TIMETABLE (Timetable{TIMETABLE_FIELDS(AS_ARGUMENT)})

// Every method of `replicas` is called by all threads, and ends with a barrier.
template <class Replicas>
DEVICE void follow_timetable(Replicas& replicas, Timetable when) {
#pragma unroll 1
    for (i64 step = when.first; step < when.last;) {
        while (when.stage_ends[when.stage] <= step) ++when.stage;
        replicas.sweep(step++, when.stage);
        const bool records = (step & when.record_mask) == 0 || step == when.steps;
        const bool swaps = step == when.cycle * when.swap_every, measures = step == when.next_measurement;
        if (!records && !swaps && !measures && step < when.last) continue;
        replicas.update_energies();
        if (records) replicas.record();
        if (swaps) replicas.swap(when.cycle++);
        if (measures) replicas.measure(), when.next_measurement += when.measure_every;
    }
}

// Calls work(task) for each of `tasks` tasks, shared out over the block, and waits for them all.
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
