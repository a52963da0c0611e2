// KMC for a polynomial, or with IN_TURN its sweeps. kinds/polynomials/polynomial_model.py explains the words and the tables.
//
// Constants from gpuanneal.kinds.polynomials.flips
#define WARP_REGISTERS 64
#include "kmc.cuh"
#include "sweeps.cuh"

struct TermRows {
    const int *starts, *places, *packed;
    int are_bits;
};

// Each thread takes a term of the site. All read their spins before any adds to the words that hold those.
DEVICE void flip_together(const TermRows& rows, int* words, int site, int sign) {
#pragma unroll 1
    for (int first = rows.starts[site], stop = rows.starts[site + 1]; first < stop; first += block_size()) {
        const bool has_term = first + int(threadIdx.x) < stop;
        const int* const term = rows.packed + (has_term ? rows.places[first + threadIdx.x] : 0);
        const int order = has_term ? term[0] : 0, weight = term[1];
        u64 down = 0;  // A bit for each of the other sites that is down.
        int count = 0;
#pragma unroll 1
        for (int i = 0; i < order; ++i) {
            const int own = words[term[HEAD + i]] & int(term[HEAD + i] != site);
            down |= u64(own) << i, count += own;
        }
        __syncthreads();
#pragma unroll 1
        for (int i = 0; i < order; ++i) {
            const int rest = count - int(down >> i & 1);  // Those that are down, beside the two.
            const int change = rows.are_bits ? weight * (rest == 0) : 4 * weight * (1 - 2 * (rest & 1));
            if (change && term[HEAD + i] != site) atomicAdd(words + term[HEAD + i], -sign * change);
        }
        __syncthreads();
    }
    if (threadIdx.x == 0) words[site] += sign;
}

#define FIELDS(X) STEP_FIELDS(X) X(int*, words) X(i8*, best_states) X(const int* __restrict__, term_starts) \
    X(const int* __restrict__, term_places) X(const int* __restrict__, packed) X(const int* __restrict__, are_bits) \
    X(const int* __restrict__, orders) X(int, acceptance) X(int, random_order)

ENTRY(polynomial) {
    const Launch launch = THIS_LAUNCH;
    const TermRows terms = {term_starts + u64(launch.slot()) * (width + 1), term_places, packed, are_bits[launch.slot()]};
    with_flips(launch, words, best_states, terms, [&](Flips<TermRows>& spins) {
        if constexpr (IN_TURN) run_sweeps(spins, launch, orders, orders, acceptance, random_order);
        else run_kmc<TiltedStep>(spins, launch);
    });
}
