// The couplings of one Ising model. kinds/spins/spin_model.py explains the words and the rows.
#pragma once
#include "types.cuh"

#define COUPLING_FIELDS(X) X(const int* __restrict__, row_starts) X(const int* __restrict__, sites) \
    X(const int* __restrict__, increments)

DEVICE int flip_energy(int word) { return word ^ -(word & 1); }

struct SpinRows {
    const int *starts, *sites, *increments;
    u32 first = 0;  // Where this model's `starts` begin. An index of 32 bits takes fewer instructions than a pointer.

    // Calls visit(other site, J) for each coupling of a site.
    template <class Visit>
    DEVICE void each_link(int site, Visit visit) const {
#pragma unroll 1
        for (int entry = starts[first + site], stop = starts[first + site + 1]; entry < stop; ++entry) {
            if (const int coupling = increments[entry] >> 2) visit(sites[entry], coupling);
        }
    }

    // A flip by one thread, while others make theirs. The words are integers, so no order of the additions matters.
    DEVICE void flip_alone(int* words, int site, int down) const {
#pragma unroll 1
        for (int entry = starts[first + site], stop = starts[first + site + 1]; entry < stop; ++entry) {
            if (const int increment = increments[entry]) atomicAdd(words + sites[entry], down ? increment : -increment);
        }
    }
};
