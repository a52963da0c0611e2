// Simplified kinetic Monte Carlo for one replica, by one block.
//
// A Replica offers:
//   Move                      a plain struct with an int `delta`
//   PURPOSE, TICK_SHIFT       a Philox block of that purpose serves 2^TICK_SHIFT steps of a candidate
//   seek(block, step)         the block with this step's word first
//   next(words, step)         moves on from a step to the next one of that block
//   propose(words, k)         candidate k's move; reads the state
//   apply(move)               by the whole block; returns the change of energy, and needs a barrier after it
//   record()                  by the whole block; copies the state out as the best one
#pragma once
#include "steps.cuh"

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
    double* const clock;
    const u32 tilted_below;  // See `surely_tilted_below`.
    const int has_candidate = kept(-int(first_candidate() < settings.candidates));  // All bits, or none.
    const int highest_lowest = kept(settings.stay ? 0 : NO_MOVE_DELTA);  // Staying counts as a ΔE of 0.
    Words words;  // For this thread's only candidate, at this step.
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

    DEVICE void draw_jump_words(u64 step) { jump_word = stream.draw(JUMP, (step / 32 * 32 + lane()) / 4, 0).at(lane()); }

    DEVICE void draw_words(u64 step) {
        if (SHAPE != MANY_CANDIDATES) words = Replica::seek(draw(step, threadIdx.x), step);
    }

    // Readies the random numbers of a step, after those of the step before.
    DEVICE void move_on_to(u64 step) {
        if (u32(step) % (1 << Replica::TICK_SHIFT)) return Replica::next(words, step - 1);
        if (u32(step) % 32 == 0) draw_jump_words(step);
        draw_words(step >> Replica::TICK_SHIFT << Replica::TICK_SHIFT);
    }

    // The sum of some weight over this thread's candidates. `delta` is that of its only one.
    template <class Weight>
    DEVICE int own_sum(int delta, Weight weight) const {
        if (SHAPE != MANY_CANDIDATES) return weight(delta) & has_candidate;
        int sum = 0;
#pragma unroll 1
        for (int i = 0; i < owned(); ++i) sum += weight(delta_of(i));
        return sum;
    }

    // The lowest ΔE among this thread's candidates. If it has only one, that is `move`.
    DEVICE int look(u64 step, Move& move) const {
        int delta = NO_MOVE_DELTA;
        if (SHAPE == MANY_CANDIDATES) {
#pragma unroll 1
            for (int i = 0; i < owned(); ++i) {
                delta_of(i) = propose_afresh(step, first_candidate() + i).delta;
                delta = min(delta, delta_of(i));
            }
        } else {
            // The spare threads of a warp do it all too, to save branches. A whole spare warp only helps to make moves.
            if (SHAPE == ONE_WARP || int(threadIdx.x & ~31) < settings.candidates) move = replica.propose(words, threadIdx.x);
            delta = (move.delta & has_candidate) | (delta & ~has_candidate);
        }
        return delta;
    }

    DEVICE Rates rates_for(int delta, float scaled_beta) const {
        return Rates(settings, block_min(min(delta, highest_lowest)), scaled_beta);
    }

    DEVICE u32 word_of(u64 step) const { return __shfl_sync(ALL_LANES, jump_word, int(step)); }

    // Every thread gets the move at which the prefix sum passes the threshold. `weight` is this thread's own sum.
    template <class Weight>
    DEVICE Move winner(u64 step, Move move, int threshold, PrefixSum prefix, int weight, Weight weigh) const {
        const int through_mine = prefix.through_mine();
        if (SHAPE == ONE_WARP) return from_lane(move, __popc(__ballot_sync(ALL_LANES, through_mine <= threshold)));
        __shared__ Move chosen;
        if (u32(through_mine - 1 - threshold) < u32(weight)) {
            if (SHAPE == MANY_CANDIDATES) {
                int i = -1;
#pragma unroll 1
                for (int sum = through_mine - weight; sum <= threshold;) sum += weigh(delta_of(++i));
                move = propose_afresh(step, first_candidate() + i);
            }
            chosen = move;
        }
        __syncthreads();
        return chosen;
    }

    // Returns the change of energy.
    DEVICE auto jump(const Move& move) {
        const auto change = replica.apply(move);
        if (SHAPE == ONE_WARP) __syncwarp();
        else __syncthreads();
        return change;
    }
};

// The clock of full KMC, as in backends/reference/kmc.py.
DEVICE void advance_clock(double* clock, const Rates& rates, float heat_bath_total, u32 word, i64 energy) {
    const float beyond = fminf(fmaxf(float(rates.lowest) * rates.scaled_beta - STEEP, 0.0f), STEEPEST);
    const double rate = double(heat_bath_total) / double(power_of_two(beyond, ROUNDER)) + double(rates.settings.lam);
    const double wait = double(fmaxf(halvings(word), 0.0f)) * 0.6931471805599453 / rate;
    clock[0] += wait, clock[1] += wait * double(energy);
}

// With FULL, the replica proposes all its neighbours, and keeps a clock.
struct TiltedStep {
    // Returns the change of energy.
    template <class Replica>
    static DEVICE auto take(Stepper<Replica>& stepper, u64 step, float scaled_beta, i64 energy) {
        typename Replica::Move move = {};
        const int delta = stepper.look(step, move);
        const Rates rates = stepper.rates_for(delta, scaled_beta);

        // Pick a term of the rate. With a large λ, the word alone mostly settles it.
        const u32 word = stepper.word_of(step);
        int weight = stepper.own_sum(delta, [&](int of) { return int(rates.boltzmann(of)); });
        int staying = rates.boltzmann_stay();
        bool heat_bath = FULL || word * STIR >= stepper.tilted_below;
        if (heat_bath) {
            const int other = stepper.own_sum(delta, [&](int of) { return rates.heat_bath(of); });
            const float total = rates.heat_bath_total(block_sum(other) + rates.heat_bath_stay());
            if (FULL && threadIdx.x == 0) advance_clock(stepper.clock, rates, total, stepper.stream.draw(WAIT, step, 0).a, energy);
            heat_bath = rates.takes_heat_bath(word, total);
            if (heat_bath) weight = other, staying = rates.heat_bath_stay();
        }

        const PrefixSum prefix = block_prefix_sum(weight);
        const int threshold = below(word, prefix.total + staying);
        if (threshold >= prefix.total) return decltype(stepper.jump(move))(0);
        const auto weigh = [&](int of) { return heat_bath ? rates.heat_bath(of) : int(rates.boltzmann(of)); };
        return stepper.jump(stepper.winner(step, move, threshold, prefix, weight, weigh));
    }
};

// A launch's worth of some kind of step.
template <class Step, class Replica>
DEVICE void run_kmc(Replica& replica, const Launch& launch) {
    const int run = SHAPE == MANY_CANDIDATES ? (launch.candidates + block_size() - 1) / block_size() : 1;
    Stepper<Replica> stepper = {
        replica,
        {launch.candidates, -launch.stay, launch.lam, launch.most_heat_bath, launch.unit, launch.rounder},
        launch.stream(),
        run,
        launch.spill + (SHAPE == MANY_CANDIDATES ? u64(blockIdx.x) * run * block_size() + threadIdx.x : 0),
        launch.clocks + 2 * u64(launch.row()),
        surely_tilted_below(launch.lam, launch.most_heat_bath),
    };
    stepper.draw_jump_words(launch.first), stepper.draw_words(launch.first);
    const auto take_steps = [&](i64 step, int left, float scaled_beta, i64& energy) {
#pragma unroll 1
        for (const u32 stop = u32(step) + left; u32(step) != stop;) {
            energy += Step::take(stepper, step, scaled_beta, energy);
            stepper.move_on_to(++step);
        }
    };
    follow_schedule(replica, take_steps, launch);
}
