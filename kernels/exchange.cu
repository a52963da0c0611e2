// One cycle of swaps. A block takes a ladder, and a thread two rungs.
#include "replica_sets.cuh"
#include "scan.cuh"
#include "swaps.cuh"

#define FIELDS(X) SET_FIELDS(X) X(const float* __restrict__, scaled_betas) X(int*, rungs) X(i64*, swaps) \
    X(i64*, end_visits)

ENTRY(exchange) {
    const int first = rows[u64(blockIdx.x) * set_size];
    const Stream stream = {key0, key1, u32(problems[slots[first]]), u32(replicas[first])};
    const Ladder ladder = {scaled_betas + u64(slots[first]) * set_size, row_at + first, swaps + first, rungs, energies};
#pragma unroll 1
    for (int rung = int(cycle & 1) + 2 * threadIdx.x; rung < set_size - 1; rung += 2 * block_size()) {
        ladder.offer_swap(stream, cycle, rung);
    }
    __syncthreads();
    if (threadIdx.x == 0) note_end_visits(end_visits[ladder.row_at[0]], end_visits[ladder.row_at[set_size - 1]]);
}
