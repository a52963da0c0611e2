// The sweeps and selections of a pack of chains, with the result of gpuanneal/kinds/spins/steps/chains/reference.py.
//
// A block has one pack, and a site is one word with a bit for each chain. A thread takes a site of the present colour
// in all 32 chains, so each coupling is loaded once for 32 updates.
// Constants from gpuanneal.kinds.spins.steps.chains.chain_model
#ifndef IS_NARROW
#define IS_NARROW 0
#endif
#include "bit_counts.cuh"
#include "instructions.cuh"
#include "philox.cuh"
#include "total.cuh"

// `rows` lists the first row of each pack. `ChainTables` explains the arrays from `key` to `edge_weights`.
// A site's couplings are in `quads` of four numbers, each of which one load fetches. The site itself pads them. Its
// quads are 32 apart, so that a warp's loads coalesce. A quad has two neighbours, each followed by its weight; or if
// the model IS_NARROW, four neighbours, each inverted if its weight is -1.
#define FIELDS(X)                                                                                                      \
    X(i64, first) X(i64, last) X(int, stage) X(const int*, rows) X(int, width) X(int, stages)                          \
    X(const i64*, stage_ends) X(const float*, scaled_betas) X(const int*, sizes) X(const int*, slots)                  \
    X(const int*, replicas) X(const u32*, key) X(const int*, replaced) X(const int*, class_ends) X(const int*, ends)   \
    X(const int*, edge_weights) X(const int*, site_rows) X(const int*, quads) X(const float*, noise)                   \
    X(int, noise_count) X(const float*, quench_shares) X(int, quench_count) X(i64, select_every) X(i64, selects_until) \
    X(u32*, words) X(u32*, copies) X(i64*, energies) X(int, edges)

// The `noise` is stored column by column, so that the threads of a warp spread over all banks of shared memory.
constexpr int NOISE_COLUMN = (1 << NOISE_BITS) + CHAINS / NOISE_ROW;

// An element of `site_rows`. `total` is the sum of the sizes of the weights, and `heat` multiplies the temperature.
struct alignas(16) SiteRow {
    int first_quad, quad_count;
    float total, heat;
};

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

    // Takes twice the weight of each broken bond from a site's `fields`. Those are whole numbers, and so exact as floats.
    // Floats are used since the card has twice as many units for them.
    DEVICE void subtract_broken(float (&fields)[CHAINS], const u32* down, u32 own, const SiteRow& site) const {
        const Four<int>* quad = reinterpret_cast<const Four<int>*>(quads) + u32(site.first_quad);
#pragma unroll 1
        for (int left = site.quad_count; left;) {
            if (IS_NARROW) {
                BitCounts counts;
#pragma unroll 1
                for (const int stop = max(left - 63, 0); left > stop; --left, quad += 32) {
                    const Four<int> four = *quad;
                    int index = 0;
                    const auto next_broken = [&] {
                        const int entry = four.at[index++], negative = entry >> 31;
                        return own ^ down[u32(entry ^ negative)] ^ negative;
                    };
                    counts.add(counts.carry_of<2>(next_broken), 2);
                }
                counts.transpose();
#pragma unroll
                for (int chain = 0; chain < CHAINS; ++chain) {  // As the last byte of the float 2^23, a count adds to it.
                    const u32 raised = __byte_perm(0x4B000000, counts.planes[chain & 7], 0x3214 + chain / 8);
                    fields[chain] += fmaf(__uint_as_float(raised), -2.0f, 0x1p24f);
                }
            } else {
                const Four<int> four = *quad;
                --left, quad += 32;
#pragma unroll
                for (int entry = 0; entry < 4; entry += 2) {
                    const int weight = four.at[entry + 1];
                    const u32 broken = own ^ down[u32(four.at[entry])] ^ u32(weight >> 31);
                    const float loss = float(min(weight, -weight) * 2);
#pragma unroll
                    for (int chain = 0; chain < CHAINS; ++chain) add_if(broken & 1u << chain, fields[chain], loss);
                }
            }
        }
    }

    // The chains in which a site flips. `limits` points to the first of its 32 random numbers.
    DEVICE u32 flips_of(const u32* down, u32 site, const float* limits, float temperature) const {
        const SiteRow own = reinterpret_cast<const SiteRow*>(site_rows)[u32(slot * width) + site];
        const float heat = temperature * own.heat;
        float fields[CHAINS];
#pragma unroll
        for (float& field : fields) field = own.total;
        subtract_broken(fields, down, down[site], own);
        u32 stays = 0;
#pragma unroll
        for (int chain = CHAINS - 1; chain >= 0; --chain) {
            const float limit = limits[chain % NOISE_ROW * NOISE_COLUMN + chain / NOISE_ROW];
            stays = with_sign_appended(stays, limit * heat - fields[chain]);
        }
        return ~stays;
    }

    DEVICE void sweep(u32* down, float temperature, i64 step, u32 index) const {
        const u32 replica = replicas[row];
        const Stream stream = {key[2 * slot], key[2 * slot + 1], 0, replica / (BUNDLE * CHAINS)};
        Words drawn = stream.draw(CHAIN_SWEEP, step, index);
        drawn.a += replica % (BUNDLE * CHAINS) / NOISE_ROW << (32 - NOISE_BITS);  // Past the rows of earlier packs.
#pragma unroll 1
        for (int start = 0, stop; start < size; start = stop) {
            stop = class_ends[u64(slot) * width + start];
            each_site(start, stop, [&](u32 site) {
                const u32 offset = (drawn.a + site * (drawn.b + site * drawn.c)) >> (32 - NOISE_BITS);
                down[site] ^= flips_of(down, site, noise_table() + offset, temperature);
            });
        }
    }

    // A thread takes an edge in all chains. After a few, the warp adds up each chain's sum in that chain's lane.
    DEVICE void measure(const u32* down) const {
        constexpr int EDGES_A_THREAD = 32;  // A weight has up to 21 bits, so the sum over a warp fits an int.
        each_site(0, CHAINS, [&](int chain) { energies[row + chain] = 0; });
        const u64* const own_ends = reinterpret_cast<const u64*>(ends) + u64(slot) * edges;
        i64 energy = 0;
#pragma unroll 1
        for (int start = 0; start < edges; start += EDGES_A_THREAD * blockDim.x) {
            const int stop = min(edges, start + EDGES_A_THREAD * int(blockDim.x));
            int sums[CHAINS] = {};
#pragma unroll 1
            for (int edge = start + threadIdx.x; edge < stop; edge += blockDim.x) {
                const u32 differ = down[u32(own_ends[edge]) / CHAINS] ^ down[u32(own_ends[edge] >> 32) / CHAINS];
                const int weight = edge_weights[u64(slot) * edges + edge];
#pragma unroll
                for (int chain = 0; chain < CHAINS; ++chain) add_if(differ & 1u << chain, sums[chain], weight);
            }
#pragma unroll
            for (int chain = 0; chain < CHAINS; ++chain) energy += warp_sum(sums[chain]) & -int(lane() == chain);
        }
        add_to_total(energies[row + lane()], energy);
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
    u32 *const down = words + u64(row / CHAINS) * width, *const copy = copies + u64(row / CHAINS) * width;
    pack.each_site(0, noise_count, [&](int at) { pack.noise_table()[at] = noise[at]; });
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
}
