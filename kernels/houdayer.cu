// Houdayer's cluster move, with the result of kinds/spins/steps/houdayer.py. A block takes one rung of a pair,
// and grows the cluster a shell at a time. `scratch` has two rows for each block, and starts as zeros.
#include "spin_rows.cuh"
#include "replica_sets.cuh"
#include "total.cuh"

#define FIELDS(X) SET_FIELDS(X) X(int*, words) COUPLING_FIELDS(X) X(int*, scratch)

ENTRY(houdayer) {
    __shared__ int grown;
    Partners pair(rows, set_size, set_size);
    pair.find(row_at, set_size, pair.index);
    const int slot = slots[pair.first], size = sizes[slot];
    const Stream stream = {key0, key1, u32(problems[slot]), u32(replicas[pair.first])};
    const SpinRows links = {row_starts + u64(slot) * (width + 1), sites, increments};
    int *const a = words + u64(pair.a) * width, *const b = words + u64(pair.b) * width;
    int *const cluster = scratch + 2 * u64(blockIdx.x) * width, *const joined = cluster + width;

    const int from = below(stream.draw(CLUSTER, cycle, pair.index).a, size);
    const auto site_at = [&](int distance) { return from + distance - (from + distance < size ? 0 : size); };
    int distance = threadIdx.x;
    while (distance < size && ((a[site_at(distance)] ^ b[site_at(distance)]) & 1) == 0) distance += block_size();
    distance = block_min(distance);
    if (distance >= size) return;
    if (threadIdx.x == 0) cluster[0] = site_at(distance), joined[site_at(distance)] = grown = 1;

    // The energies of the single flips, less those of the links inside the cluster, which do not change.
    i64 gain = 0;
    int done = 0;
    while (true) {
        __syncthreads();
        const int shell_end = grown;
        __syncthreads();
        if (shell_end == done) break;
#pragma unroll 1
        for (int place = done + threadIdx.x; place < shell_end; place += block_size()) {
            const int word = a[cluster[place]];
            gain += flip_energy(word);
            links.each_link(cluster[place], [&](int other, int coupling) {
                if (((a[other] ^ b[other]) & 1) == 0) return;
                gain -= (word ^ a[other]) & 1 ? -2 * coupling : 2 * coupling;
                if (atomicExch(joined + other, 1) == 0) cluster[atomicAdd(&grown, 1)] = other;
            });
        }
        done = shell_end;
    }
#pragma unroll 1
    for (int place = threadIdx.x; place < done; place += block_size()) {
        // Other threads add to this word meanwhile, but only multiples of 4. A volatile read makes that no race.
        const int site = cluster[place], down = *const_cast<volatile int*>(a + site) & 1;
        links.flip_alone(a, site, down);
        links.flip_alone(b, site, !down);
        joined[site] = 0;
    }
    gain = block_total(gain);
    if (threadIdx.x == 0) energies[pair.a] += gain, energies[pair.b] -= gain;
}
