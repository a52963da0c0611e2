// Metropolis sweeps in colour order, with the result of kinds/spins/steps/metropolis/reference.py.
//
// Sites of one colour do not affect each other, so the threads take one each. A dense graph has hardly two
// sites of a colour, and goes IN_TURN: the threads test the next sites as if none before them flipped, and the
// whole block makes the first flip that is taken. A site's random word is fixed, so testing it again is harmless.
// A random order goes in turn too.
#pragma once
#include "spins.cuh"
#include "total.cuh"

#ifndef IN_TURN
#define IN_TURN 0
#endif

// The words of RUNS runs are drawn at a time. A spare word after each run spreads the writes over the banks.
[[maybe_unused]] constexpr int RUNS = 32, RUN_WORDS = RUN_SITES / 2;

template <class Replica>
struct Sweeper {
    Replica& spins;
    const Stream stream;
    const int *order, *class_ends;
    int acceptance, random_order;
    u32* random;  // For the positions from `base` on.
    int base;
    float scaled_beta;

    DEVICE bool takes(int position, int word) const {
        const u32 index = u32(position - base) / 2, drawn = random[index + index / RUN_WORDS];
        const u32 own = position & 1 ? exchanged_halves(drawn) : drawn;
        return float(flip_energy(word)) * scaled_beta < allowance(own, acceptance);
    }

    DEVICE int site_at(int position, u64 step) const {
        return random_order ? below(stream.draw(SWEEP_SITE, step, position).a, spins.size) : order[position];
    }

    // These two deal with some positions from `at` on, and return the next. `change` is this thread's share.
    DEVICE int whole_class(int at, int stop, i64& change) const {
        stop = min(stop, class_ends[at]);
#pragma unroll 1
        for (int position = at + threadIdx.x; position < stop; position += block_size()) {
            const int site = order[position], word = spins.words[site];
            if (takes(position, word)) {
                spins.rows.flip_alone(spins.words, site, word & 1);
                change += flip_energy(word);
            }
        }
        return stop;
    }

    DEVICE int first_flip(int at, int stop, u64 step, i64& change) const {
        stop = min(stop, at + block_size());
        const int position = min(at + int(threadIdx.x), stop - 1), word = spins.words[site_at(position, step)];
        const int flip = block_min(takes(position, word) ? 2 * position + (word & 1) : 2 * stop);
        if (flip == 2 * stop) return stop;
        if (flip >> 1 == at + int(threadIdx.x)) change += flip_energy(word);
        spins.apply({0, 2 * site_at(flip >> 1, step) + (flip & 1)});
        return (flip >> 1) + 1;
    }

    DEVICE void sweep(u64 step, i64& change) {
        for (base = 0; base < spins.size; base += RUNS * RUN_SITES) {
            const int stop = min(spins.size, base + RUNS * RUN_SITES);
            if (base + int(threadIdx.x) * RUN_SITES < stop) {
                Words state = stream.draw(SWEEP, step, base / RUN_SITES + threadIdx.x);
#pragma unroll 4
                for (int i = 0; i < RUN_WORDS; ++i) random[threadIdx.x * (RUN_WORDS + 1) + i] = continued(state);
            }
            __syncthreads();
            for (int at = base; at < stop;) {
                if constexpr (IN_TURN) at = first_flip(at, stop, step, change);
                else at = whole_class(at, stop, change);
                __syncthreads();
            }
        }
    }
};

// A launch's worth of sweeps. `orders` and `class_ends` have a row for each slot.
template <class Replica>
DEVICE void run_sweeps(Replica& spins, const Launch& launch, const int* orders, const int* class_ends, int acceptance,
                       int random_order) {
    __shared__ u32 random[RUNS * (RUN_WORDS + 1)];
    const u64 start = u64(launch.slot()) * launch.width;
    Sweeper<Replica> sweeper = {spins, launch.stream(), orders + start, class_ends + start, acceptance, random_order,
                                random};
    const auto take_sweeps = [&](i64 step, int count, float scaled_beta, i64& energy) {
        i64 change = 0;
        sweeper.scaled_beta = scaled_beta;
#pragma unroll 1
        for (int i = 0; i < count; ++i) sweeper.sweep(step + i, change);
        energy += block_total(change);
    };
    follow_schedule(spins, take_sweeps, launch);
}
