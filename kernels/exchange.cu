// One cycle of swaps, as in backends/reference/exchange.py. A block takes a ladder, and a thread two rungs.
#include "rates.cuh"
#include "scan.cuh"
#include "replica_sets.cuh"

extern "C" __global__ void LAUNCH_BOUNDS
    exchange(SET_PARAMETERS, const float* __restrict__ scaled_betas, int* rungs, i64* swaps, i64* end_visits) {
    const int first = rows[u64(blockIdx.x) * set_size];
    const Stream stream = {key0, key1, u32(problems[slots[first]]), u32(replicas[first])};
    scaled_betas += u64(slots[first]) * set_size, row_at += first;
#pragma unroll 1
    for (int rung = int(cycle & 1) + 2 * threadIdx.x; rung < set_size - 1; rung += 2 * block_size()) {
        const int hot = row_at[rung], cold = row_at[rung + 1];
        const float exponent = (scaled_betas[rung + 1] - scaled_betas[rung]) * float(energies[cold] - energies[hot]);
        const int chance = int(power_of_two(fmaxf(fminf(exponent, 0.0f), FAINTEST), CHANCE_ROUNDER));
        if (int(stream.draw(EXCHANGE, cycle, rung).a >> 2) < chance) {
            row_at[rung] = cold, row_at[rung + 1] = hot;
            rungs[cold] = rung, rungs[hot] = rung + 1;
            ++swaps[first + rung];
        }
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        end_visits[row_at[0]] |= 1;
        end_visits[row_at[set_size - 1]] += end_visits[row_at[set_size - 1]] & 1;
    }
}
