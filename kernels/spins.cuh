// A replica that flips one spin at a time. kinds/spins/spin_model.py explains the words and the rows.
#pragma once
#include "spin_rows.cuh"
#include "steps.cuh"

// Whether KMC can bar the last few flips.
#ifndef BARRED
#define BARRED 0
#endif

// The flip of a site to a sign, by the whole block. A row has each site once, so no two threads meet.
DEVICE void flip_together(const SpinRows& rows, int* words, u32 site, int sign) {
    const int* const bounds = rows.starts + (rows.first + site);
#pragma unroll 1
    for (u32 entry = bounds[0] + threadIdx.x, stop = bounds[1]; entry < stop; entry += block_size()) {
        words[rows.sites[entry]] += sign * rows.increments[entry];
    }
}

// `Rows` is what the model's `flip_together` takes.
template <class Rows>
struct Flips {
    struct alignas(8) Move {
        int delta;
        int signed_site;  // Twice the site, plus 1 if its spin is down.
    };
    static constexpr u32 PURPOSE = SITE, TICK_SHIFT = 4;

    int size;
    int* words;
    i8* best;
    Rows rows;
    int barred;
    Four<int> recent;  // The last flips, each as its site plus 1, the latest first. Those not barred are 0.

    // A word serves four steps, and is multiplied by STIR between them.
    static DEVICE Words seek(const Words& block, u32 step) {
        const u32 word = step >> 2, stirs = Words{1, STIR, STIR * STIR, STIR * STIR * STIR}.at(step);
        return {block.at(word) * stirs, block.at(word + 1), block.at(word + 2), block.d};
    }

    static DEVICE void next(Words& words, u32 step) {
        if ((step + 1) % 4) words.a *= STIR;
        else words = {words.b, words.c, words.d, words.d};
    }

    DEVICE Move propose(const Words& random, int candidate) const {
        const int site = FULL ? candidate : below(random.a, size);
        const int word = words[site];
        bool is_barred = false;
        if constexpr (BARRED) {
#pragma unroll
            for (int i = 0; i < MAX_BARRED; ++i) is_barred |= recent.at[i] == site + 1;
        }
        return {is_barred ? NO_MOVE_DELTA : flip_energy(word), 2 * site + (word & 1)};
    }

    DEVICE int apply(const Move& move) {
        const u32 site = u32(move.signed_site) >> 1;
        if constexpr (BARRED) {
            if (move.delta == NO_MOVE_DELTA) return 0;
#pragma unroll
            for (int i = MAX_BARRED - 1; i >= 0; --i) recent.at[i] = i >= barred ? 0 : i ? recent.at[i - 1] : site + 1;
        }
        flip_together(rows, words, site, 2 * (move.signed_site & 1) - 1);
        return move.delta;
    }

    DEVICE void record() const {
#pragma unroll 1
        for (int site = threadIdx.x; site < size; site += block_size()) best[site] = 1 - 2 * (words[site] & 1);
    }
};

using Spins = Flips<SpinRows>;

#define SPIN_FIELDS(X) X(int*, words) X(i8*, best_states) COUPLING_FIELDS(X)

struct SpinBatch {
    SPIN_FIELDS(AS_MEMBER)
};

#define THESE_SPINS (SpinBatch{SPIN_FIELDS(AS_ARGUMENT)})

// Lends this block's replica to `work`, in shared memory if that is where it runs.
template <class Rows, class Work>
DEVICE void with_flips(const Launch& launch, int* all_words, i8* best_states, const Rows& rows, Work work) {
    const u64 row = launch.row();
    const int size = launch.sizes[launch.slot()];
    int* const words = all_words + row * launch.width;
    // The offset is 0. Since the compiler cannot know that, it keeps the address, which is slow to work out on sm_90.
    int* const shared = shared_memory + (size >> 31);
    Flips<Rows> spins = {size, IN_SHARED ? shared : words, best_states + row * launch.width, rows, launch.barred};
    Four<int>* const recent = reinterpret_cast<Four<int>*>(launch.clocks) + row;
    if (BARRED) spins.recent = *recent;
    if (IN_SHARED) block_copy(shared_memory, words, size);
    if (IN_SHARED || BARRED) __syncthreads();
    work(spins);
    if (IN_SHARED) block_copy(words, shared_memory, size);
    if (BARRED && threadIdx.x == 0) *recent = spins.recent;
}

template <class Work>
DEVICE void with_spins(const Launch& launch, const SpinBatch& batch, Work work) {
    const SpinRows rows = {batch.row_starts, batch.sites, batch.increments, u32(launch.slot()) * (launch.width + 1)};
    with_flips(launch, batch.words, batch.best_states, rows, work);
}
