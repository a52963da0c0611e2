// KMC with single spin flips. gpuanneal/models/spins.py explains the words and the rows.
#include "kmc.cuh"

struct Spins {
    struct alignas(8) Move {
        int delta;
        int signed_site;  // Twice the site, plus 1 if its spin is down.
    };
    static constexpr u32 PURPOSE = SITE, TICK_SHIFT = 4, WORD_SHIFT = 2;

    int size;
    int* words;
    i8* best;
    const int *row_starts, *sites, *increments;

    static DEVICE Words seek(const Words& block, u32 step) {
        return {block.at(step >> 2) * Words{1, STIR, STIR * STIR, STIR * STIR * STIR}.at(step)};
    }

    static DEVICE void next(Words& words) { words.a *= STIR; }

    DEVICE Move propose(const Words& random, int) const {
        const int site = below(random.a, size);
        const int word = words[site], down = word & 1;
        return {word ^ -down, 2 * site + down};
    }

    // A row has each site once, so no two threads meet.
    DEVICE int apply(const Move& move) {
        const u32 site = u32(move.signed_site) >> 1, stop = row_starts[site + 1];
        const int sign = 2 * (move.signed_site & 1) - 1;
#pragma unroll 1
        for (u32 entry = row_starts[site] + threadIdx.x; entry < stop; entry += block_size()) {
            words[sites[entry]] += sign * increments[entry];
        }
        return move.delta;
    }

    DEVICE void record() const {
#pragma unroll 1
        for (int site = threadIdx.x; site < size; site += block_size()) best[site] = 1 - 2 * (words[site] & 1);
    }
};

extern "C" __global__ void LAUNCH_BOUNDS
    ising_kmc(KMC_PARAMETERS, int* words, i8* best_states, const int* __restrict__ row_starts,
              const int* __restrict__ sites, const int* __restrict__ increments) {
    const u64 row = rows[blockIdx.x], slot = slots[row];
    words += row * width;
    Spins spins = {
        sizes[slot], IN_SHARED ? shared_memory : words, best_states + row * width,
        row_starts + slot * (width + 1), sites, increments,
    };
    if (IN_SHARED) {
        block_copy(shared_memory, words, spins.size);
        __syncthreads();
    }
    run_kmc(spins, KMC_ARGUMENTS);
    if (IN_SHARED) block_copy(words, shared_memory, spins.size);
}
