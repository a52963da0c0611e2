// The tilted step as a Metropolis-Hastings proposal, operation for operation as in kinds/spins/steps/kmc/reference_balanced.py.
#include "kmc.cuh"
#include "spins.cuh"

// The whole rate of a candidate, as an integer.
struct Weights {
    const Rates rates;
    float heat, tilt;

    // By the whole block. `delta` is what this thread's look returned.
    DEVICE Weights(const Stepper<Spins>& stepper, int delta, float scaled_beta) : rates(stepper.rates_for(delta, scaled_beta)) {
        const Settings& settings = stepper.settings;
        const int own = stepper.own_sum(delta, [&](int of) { return int(rates.boltzmann(of)); });
        const float scale = BALANCED_TOTAL / (settings.lam + settings.most_heat_bath);
        heat = scale * settings.unit;
        tilt = settings.lam * scale / float(block_sum(own) + rates.boltzmann_stay());
    }

    DEVICE int operator()(int delta) const {
        return int(heat / (rates.settings.unit + rates.growth(delta)) + tilt * rates.boltzmann(delta)) + 1;
    }

    DEVICE int staying() const { return rates.settings.stay ? (*this)(0) : 0; }
};

struct BalancedStep {
    static DEVICE int take(Stepper<Spins>& stepper, u64 step, float scaled_beta, i64) {
        Spins::Move move, unused;
        const int delta = stepper.look(step, move);
        const Weights forward(stepper, delta, scaled_beta);
        const int weight = stepper.own_sum(delta, forward);
        const PrefixSum prefix = block_prefix_sum(weight);
        const int total = prefix.total + forward.staying(), threshold = below(stepper.word_of(step), total);
        if (threshold >= prefix.total) return 0;
        move = stepper.winner(step, move, threshold, prefix, weight, forward);
        const float there = float(forward(move.delta)) / float(total);
        stepper.jump(move);

        const int delta_after = stepper.look(step, unused);
        const Weights backward(stepper, delta_after, scaled_beta);
        const int total_after = block_prefix_sum(stepper.own_sum(delta_after, backward)).total + backward.staying();
        const float back = float(backward(-move.delta)) / float(total_after);
        const float exponent = fminf(fmaxf(float(-move.delta) * scaled_beta, FAINTEST), -FAINTEST);
        const float chance = back / there * power_of_two(exponent, CHANCE_ROUNDER);
        if (int(stepper.stream.draw(ACCEPT, step / 4, 0).at(step) >> 2) < int(fminf(chance, 0x1p30f))) return move.delta;
        return stepper.jump({0, move.signed_site ^ 1});
    }
};

#define FIELDS(X) STEP_FIELDS(X) SPIN_FIELDS(X)

ENTRY(ising_balanced) {
    with_spins(THIS_LAUNCH, THESE_SPINS, [&](Spins& spins) { run_kmc<BalancedStep>(spins, THIS_LAUNCH); });
}
