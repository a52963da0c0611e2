// A replica of an Ising model. kinds/spins/model.py explains the words and the rows.
#pragma once
#include "spin_rows.cuh"
#include "steps.cuh"

struct Spins {
    struct alignas(8) Move {
        int delta;
        int signed_site;  // Twice the site, plus 1 if its spin is down.
    };
    static constexpr u32 PURPOSE = SITE, TICK_SHIFT = 4, WORD_SHIFT = 2;

    int size;
    int* words;
    i8* best;
    SpinRows rows;

    static DEVICE Words seek(const Words& block, u32 step) {
        return {block.at(step >> 2) * Words{1, STIR, STIR * STIR, STIR * STIR * STIR}.at(step)};
    }

    static DEVICE void next(Words& words) { words.a *= STIR; }

    DEVICE Move propose(const Words& random, int candidate) const {
        const int site = FULL ? candidate : below(random.a, size);
        const int word = words[site];
        return {flip_energy(word), 2 * site + (word & 1)};
    }

    // A row has each site once, so no two threads meet.
    DEVICE int apply(const Move& move) {
        const u32 site = u32(move.signed_site) >> 1, stop = rows.starts[site + 1];
        const int sign = 2 * (move.signed_site & 1) - 1;
#pragma unroll 1
        for (u32 entry = rows.starts[site] + threadIdx.x; entry < stop; entry += block_size()) {
            words[rows.sites[entry]] += sign * rows.increments[entry];
        }
        return move.delta;
    }

    DEVICE void record() const {
#pragma unroll 1
        for (int site = threadIdx.x; site < size; site += block_size()) best[site] = 1 - 2 * (words[site] & 1);
    }
};

#define SPIN_FIELDS(X) X(int*, words) X(i8*, best_states) COUPLING_FIELDS(X)

struct SpinBatch {
    SPIN_FIELDS(AS_MEMBER)
};

#define THESE_SPINS (SpinBatch{SPIN_FIELDS(AS_ARGUMENT)})

// Lends this block's replica to `work`, in shared memory if that is where it runs.
template <class Work>
DEVICE void with_spins(const Launch& launch, const SpinBatch& batch, Work work) {
    const u64 row = launch.row(), slot = launch.slot();
    const int size = launch.sizes[slot];
    int* const words = batch.words + row * launch.width;
    Spins spins = {
        size, IN_SHARED ? shared_memory : words, batch.best_states + row * launch.width,
        {batch.row_starts + slot * (launch.width + 1), batch.sites, batch.increments},
    };
    if (IN_SHARED) {
        block_copy(shared_memory, words, size);
        __syncthreads();
    }
    work(spins);
    if (IN_SHARED) block_copy(words, shared_memory, size);
}
