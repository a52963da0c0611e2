// Simplified kinetic Monte Carlo for one replica, by one block.
//
// A Replica offers:
//   Move                      a plain struct with an int `delta`
//   PURPOSE, TICK_SHIFT       a Philox block of that purpose serves 2^TICK_SHIFT steps of a candidate
//   WORD_SHIFT                one word of the block serves 2^WORD_SHIFT of those
//   seek(block, step)         the block with this step's word first
//   next(words)               moves on to the next step that the same word serves
//   propose(words, k)         candidate k's move; reads the state
//   apply(move)               by the whole block; returns the change of energy, and needs a barrier after it
//   record()                  by the whole block; copies the state out as the best one
#pragma once
#include "philox.cuh"
#include "rates.cuh"
#include "scan.cuh"

// The arguments that every KMC kernel starts with. backends/base.py explains them.
#define KMC_PARAMETERS                                                                                       \
    i64 first, i64 last, int stage, const int* __restrict__ rows, int width, int candidates, int stay,       \
        float lam, float most_heat_bath, float unit, float rounder, u32 key0, u32 key1, i64 steps,           \
        u32 record_mask, int stages, const i64* __restrict__ stage_ends, const float* __restrict__ slopes,   \
        const int* __restrict__ sizes, const int* __restrict__ problems, const int* __restrict__ slots,      \
        const int* __restrict__ replicas, i64* energies, i64* best_energies, int* spill

#define KMC_ARGUMENTS                                                                                        \
    first, last, stage, rows, width, candidates, stay, lam, most_heat_bath, unit, rounder, key0, key1,       \
        steps, record_mask, stages, stage_ends, slopes, sizes, problems, slots, replicas, energies,          \
        best_energies, spill

// One step, with a candidate in each thread, or a run of them if there are more than threads. Runs
// are consecutive, so that one scan over the threads is the prefix sum in the candidates' order.
template <class Replica>
struct Stepper {
    using Move = typename Replica::Move;

    Replica& replica;
    const Settings settings;
    const Stream stream;
    const int run;  // Candidates for each thread.
    int* const deltas;  // Of this thread's run, strided so that a warp's accesses coalesce.
    Words block, words;  // For this thread's only candidate: as drawn, and for this step.
    u32 jump_word;  // For the step that is this thread's lane, modulo 32.

    DEVICE int first_candidate() const { return SHAPE == MANY_CANDIDATES ? threadIdx.x * run : threadIdx.x; }
    DEVICE int owned() const { return max(0, min(run, settings.candidates - first_candidate())); }
    DEVICE int& delta_of(int index) const { return deltas[index * block_size()]; }

    DEVICE Words draw(u64 step, int candidate) const {
        return stream.draw(Replica::PURPOSE, step >> Replica::TICK_SHIFT, candidate);
    }

    DEVICE Move propose_afresh(u64 step, int candidate) const {
        return replica.propose(Replica::seek(draw(step, candidate), step), candidate);
    }

    // Readies the random numbers of this step and the next few, and returns how many that is.
    DEVICE int refill(u64 step, bool resumed) {
        constexpr int TICK = 1 << Replica::TICK_SHIFT, WORD = 1 << Replica::WORD_SHIFT;
        if (resumed || step % 32 == 0) jump_word = stream.draw(JUMP, (step / 32 * 32 + lane()) / 4, 0).at(lane());
        if (SHAPE != MANY_CANDIDATES) {
            if (TICK == WORD || resumed || step % TICK == 0) block = draw(step, threadIdx.x);
            words = Replica::seek(block, step);
        }
        return WORD - step % WORD;
    }

    // The sum of some weight over this thread's candidates. `delta` is that of its only one.
    template <class Weight>
    DEVICE int own_sum(int delta, Weight weight) const {
        if (SHAPE != MANY_CANDIDATES) return weight(delta) & -int(first_candidate() < settings.candidates);
        int sum = 0;
#pragma unroll 1
        for (int i = 0; i < owned(); ++i) sum += weight(delta_of(i));
        return sum;
    }

    // Returns the change of energy.
    DEVICE int advance(u64 step, float slope) {
        __shared__ Move chosen;
        Move move;
        int delta = NO_MOVE_DELTA;
        if (SHAPE == MANY_CANDIDATES) {
#pragma unroll 1
            for (int i = 0; i < owned(); ++i) {
                delta_of(i) = propose_afresh(step, first_candidate() + i).delta;
                delta = min(delta, delta_of(i));
            }
        } else {
            move = replica.propose(words, threadIdx.x);  // Spare threads do it all too, to save branches.
            Replica::next(words);
            if (first_candidate() < settings.candidates) delta = move.delta;
        }
        const Rates rates(settings, block_min(settings.stay ? min(delta, 0) : delta), slope);

        // Pick a term of the rate. With a large λ, the word alone mostly settles it.
        const u32 word = __shfl_sync(ALL_LANES, jump_word, int(step) & 31);
        int weight = own_sum(delta, [&](int of) { return int(rates.boltzmann(of)); }), staying = rates.boltzmann_stay();
        bool heat_bath = rates.takes_heat_bath(word, settings.most_heat_bath);
        if (heat_bath) {
            const int other = own_sum(delta, [&](int of) { return rates.heat_bath(of); });
            heat_bath = rates.takes_heat_bath(word, rates.heat_bath_total(block_sum(other) + rates.heat_bath_stay()));
            if (heat_bath) weight = other, staying = rates.heat_bath_stay();
        }

        const PrefixSum prefix = block_prefix_sum(weight);
        const int threshold = below(word, prefix.total + staying);
        if (threshold >= prefix.total) return 0;

        if (u32(prefix.through_mine - 1 - threshold) < u32(weight)) {
            if (SHAPE == MANY_CANDIDATES) {
                int i = -1;
#pragma unroll 1
                for (int sum = prefix.through_mine - weight; sum <= threshold;) {
                    const int of = delta_of(++i);
                    sum += heat_bath ? rates.heat_bath(of) : int(rates.boltzmann(of));
                }
                move = propose_afresh(step, first_candidate() + i);
            }
            chosen = move;
        }
        __syncthreads();
        move = chosen;
        const int change = replica.apply(move);
        __syncthreads();
        return change;
    }
};

// Takes this block's replica from step `first`, which is in `stage`, to step `last`. The state must be
// ready for all threads on entry, and is again on return.
template <class Replica>
DEVICE void run_kmc(Replica& replica, KMC_PARAMETERS) {
    const int row = rows[blockIdx.x], slot = slots[row];
    const int run = SHAPE == MANY_CANDIDATES ? (candidates + block_size() - 1) / block_size() : 1;
    Stepper<Replica> stepper = {
        replica,
        {candidates, stay, lam, most_heat_bath, unit, rounder},
        {key0, key1, u32(problems[slot]), u32(replicas[row])},
        run,
        SHAPE == MANY_CANDIDATES ? spill + u64(blockIdx.x) * run * block_size() + threadIdx.x : spill,
    };
    i64 energy = energies[row], best = best_energies[row];
    for (i64 step = first; step < last;) {
        while (stage_ends[stage] <= step) ++stage;
        const float slope = slopes[u64(slot) * stages + stage];
        const i64 pause = min(min(last, stage_ends[stage]), (step | record_mask) + 1);
        for (int left = pause - step; left;) {
            const int drawn = min(left, stepper.refill(step, step == first));
            left -= drawn;
#pragma unroll 1
            for (int i = 0; i < drawn; ++i) energy += stepper.advance(step + i, slope);
            step += drawn;
        }
        if (energy < best && ((step & record_mask) == 0 || step == steps)) {
            best = energy;
            replica.record();
        }
    }
    if (threadIdx.x == 0) energies[row] = energy, best_energies[row] = best;
}

// Copies by the whole block, converting as it goes.
template <class To, class From>
DEVICE void block_copy(To* to, const From* from, int count) {
#pragma unroll 1
    for (int i = threadIdx.x; i < count; i += block_size()) to[i] = from[i];
}
