// One round of swaps, as in backends/reference/exchange.py. A block takes a ladder, and a thread two rungs.
#include "rates.cuh"
#include "scan.cuh"
#include "teams.cuh"

extern "C" __global__ void LAUNCH_BOUNDS
    exchange(TEAM_PARAMETERS, const float* __restrict__ slopes, int* rungs, i64* swaps, i64* turns) {
    const int first = rows[u64(blockIdx.x) * team];
    const Stream stream = {key0, key1, u32(problems[slots[first]]), u32(replicas[first])};
    slopes += u64(slots[first]) * team, holders += first;
#pragma unroll 1
    for (int rung = int(round & 1) + 2 * threadIdx.x; rung < team - 1; rung += 2 * block_size()) {
        const int hot = holders[rung], cold = holders[rung + 1];
        const float exponent = (slopes[rung + 1] - slopes[rung]) * float(energies[cold] - energies[hot]);
        const int chance = int(power_of_two(fmaxf(fminf(exponent, 0.0f), FAINTEST), CHANCE_ROUNDER));
        if (int(stream.draw(EXCHANGE, round, rung).a >> 2) < chance) {
            holders[rung] = cold, holders[rung + 1] = hot;
            rungs[cold] = rung, rungs[hot] = rung + 1;
            ++swaps[first + rung];
        }
    }
    __syncthreads();
    if (threadIdx.x == 0) {
        turns[holders[0]] |= 1;
        turns[holders[team - 1]] += turns[holders[team - 1]] & 1;
    }
}
