// The sweeps and selections of a pack of chains, with the result of gpuanneal/kinds/spins/chains/reference.py.
//
// A block has one pack, and a site is one word with a bit for each chain. A thread takes a site of the present colour
// in all 32 chains, so each coupling is loaded once for 32 updates.
// Constants from gpuanneal.kinds.spins.chains.model
#ifndef IS_NARROW
#define IS_NARROW 0
#endif
#include "bit_counts.cuh"
#include "philox.cuh"
#include "total.cuh"

// `rows` lists the first row of each pack. `ChainTables` explains the arrays from `key` to `edge_weights`, but here
// the entries of 32 consecutive sites are interleaved, so that a warp's loads coalesce. `row_origins` has each site's first.
#define FIELDS(X)                                                                                                      \
    X(i64, first) X(i64, last) X(int, stage) X(const int*, rows) X(int, width) X(int, stages)                          \
    X(const i64*, stage_ends) X(const float*, scaled_betas) X(const int*, sizes) X(const int*, slots)                  \
    X(const int*, replicas) X(const u32*, key) X(const int*, replaced) X(const int*, starts) X(const int*, others)     \
    X(const i16*, weights) X(const int*, class_ends) X(const int*, levels) X(const float*, heats) X(const int*, ends)  \
    X(const int*, edge_weights) X(int, entries) X(int, level_count) X(const float*, noise) X(int, noise_count)         \
    X(const float*, quench_shares) X(int, quench_count) X(i64, select_every) X(i64, selects_until) X(u32*, words)      \
    X(u32*, spill) X(i64*, energies) X(const int*, row_origins) X(int, edges)

struct Pack {
    FIELDS(AS_MEMBER)
    int row, slot, size;

    // Each thread reads the table at a place of its own, which shared memory serves far better than L1.
    DEVICE float* noise_table() const { return reinterpret_cast<float*>(shared_memory); }

    template <class Work>
    DEVICE void each_site(int start, int stop, Work work) const {
#pragma unroll 1
        for (int site = start + threadIdx.x; site < stop; site += blockDim.x) work(site);
        __syncthreads();
    }

    // The chains in which a site flips. `limits` are its 32 random numbers, which `heat` puts on its scale.
    DEVICE u32 flips_of(const u32* down, int site, const float* limits, float heat) const {
        const int* const bounds = starts + u64(slot) * (2 * width + 1) + 2 * site;
        const u64 origin = u64(slot) * entries + row_origins[u64(slot) * width + site];
        const int degree = bounds[2] - bounds[0], positive = bounds[1] - bounds[0];
        const u32 own = down[site];
        const auto differing = [&](int entry) { return own ^ down[u32((others + origin)[32 * entry]) / CHAINS]; };
        int broken[CHAINS] = {}, total = 0;  // The weights of the broken bonds, and of all.
        if (IS_NARROW) {
            total = degree;
            count_bits(0, degree, 1, [&](int entry) { return differing(entry) ^ -u32(entry >= positive); },
                       [&](int chain, int count) { broken[chain] += count; });
        } else {
            u32 pairs[CHAINS / 2] = {};  // Chain k is in the low half, and chain k + 16 in the high one.
#pragma unroll 2
            for (int entry = 0; entry < degree; ++entry) {
                const int weight = (weights + origin)[32 * entry], strength = weight < 0 ? -weight : weight;
                const u32 is_broken = differing(entry) ^ u32(weight >> 31);
                total += strength;
#pragma unroll
                for (int k = 0; k < CHAINS / 2; ++k) pairs[k] += (is_broken >> k & 0x10001u) * u32(strength);
            }
#pragma unroll
            for (int k = 0; k < CHAINS / 2; ++k) broken[k] = pairs[k] & 0xFFFFu, broken[k + 16] = pairs[k] >> 16;
        }
        u32 flips = 0;
#pragma unroll
        for (int chain = 0; chain < CHAINS; ++chain) {
            const int field = total - 2 * broken[chain];
            flips |= u32(float(IS_NARROW ? min(field, 127) : field) <= limits[chain] * heat) << chain;
        }
        return flips;
    }

    DEVICE void sweep(u32* down, float temperature, i64 step, u32 index) const {
        const Stream stream = {key[2 * slot], key[2 * slot + 1], 0, u32(replicas[row]) / CHAINS};
        const Words drawn = stream.draw(CHAIN_SWEEP, step, index);
#pragma unroll 1
        for (int start = 0, stop; start < size; start = stop) {
            stop = class_ends[u64(slot) * width + start];
            each_site(start, stop, [&](u32 site) {
                const u32 offset = (drawn.a + site * (drawn.b + site * drawn.c)) >> (32 - NOISE_BITS);
                const float heat = temperature * heats[slot * level_count + levels[u64(slot) * width + site]];
                down[site] ^= flips_of(down, site, noise_table() + offset, heat);
            });
        }
    }

    // A warp takes a share of the edges, and each of its lanes one chain.
    DEVICE void measure(const u32* down) const {
        each_site(0, CHAINS, [&](int chain) { energies[row + chain] = 0; });
        const int* const own_ends = ends + u64(slot) * 2 * edges;
        i64 energy = 0;
#pragma unroll 1
        for (int edge = threadIdx.x / CHAINS; edge < edges; edge += blockDim.x / CHAINS) {
            const u32 differ = down[u32(own_ends[2 * edge]) / CHAINS] ^ down[u32(own_ends[2 * edge + 1]) / CHAINS];
            if (differ >> threadIdx.x % CHAINS & 1) energy += edge_weights[u64(slot) * edges + edge];
        }
        add_to_total(energies[row + threadIdx.x % CHAINS], energy);
        __syncthreads();
    }

    DEVICE void select(u32* down, u32* copy, float temperature, i64 step) const {
        __shared__ int ranked[CHAINS];
        each_site(0, size, [&](int site) { copy[site] = down[site]; });
#pragma unroll 1
        for (int index = 0; index < quench_count * QUENCH_SWEEPS; ++index) {
            sweep(copy, temperature * quench_shares[index / QUENCH_SWEEPS], step, 1 + index);
        }
        measure(copy);
        each_site(0, CHAINS, [&](int chain) {
            int before = 0;
#pragma unroll 1
            for (int other = 0; other < CHAINS; ++other) {
                before += energies[row + other] < energies[row + chain] + (other < chain);
            }
            ranked[before] = chain;
        });
        each_site(0, size, [&](int site) {
            u32 word = down[site];
#pragma unroll 1
            for (int rank = 0; rank < replaced[slot]; ++rank) {
                const int source = ranked[rank], target = ranked[CHAINS - 1 - rank];
                word ^= ((word >> source ^ word >> target) & 1) << target;
            }
            down[site] = word;
        });
    }
};

ENTRY(ising_chains) {
    const int row = rows[blockIdx.x], slot = slots[row];
    const Pack pack = {FIELDS(AS_ARGUMENT) row, slot, sizes[slot]};
    u32* const stored = words + u64(row / CHAINS) * width;
    u32* const down = IN_SHARED ? reinterpret_cast<u32*>(shared_memory) + noise_count : stored;
    u32* const copy = IN_SHARED ? down + width : spill + u64(row / CHAINS) * width;
    pack.each_site(0, noise_count, [&](int at) { pack.noise_table()[at] = noise[at]; });
    if (IN_SHARED) pack.each_site(0, pack.size, [&](int site) { down[site] = stored[site]; });
    i64 next_selection = select_every ? (first / select_every + 1) * select_every : -1;
#pragma unroll 1
    for (i64 step = first; step < last; ++step) {
        while (stage_ends[stage] <= step) ++stage;
        const float temperature = TEMPERATURE_UNIT / fmaxf(scaled_betas[u64(slot) * stages + stage], LEAST_SCALED_BETA);
        pack.sweep(down, temperature, step, 0);
        if (step + 1 != next_selection || next_selection >= selects_until) continue;
        pack.select(down, copy, temperature, step);
        next_selection += select_every;
    }
    pack.measure(down);
    if (IN_SHARED) pack.each_site(0, pack.size, [&](int site) { stored[site] = down[site]; });
}
