// The adaptive penalties of hard constraints. kinds/constrained/penalties.py explains them.
#include "kmc.cuh"

// A hard constraint's next penalty weight: higher if it is violated, and otherwise lower.
DEVICE int adapted_weight(int weight, int least, bool is_broken, bool is_any_broken) {
    const int fall = is_any_broken ? DRIFT_SHIFT : FALL_SHIFT;
    const int adapted = is_broken ? weight + (weight >> RISE_SHIFT) + 1 : weight - (weight >> fall);
    return min(max(adapted, least), MOST_WEIGHT);
}

// The tilted step, after which the weights adapt now and then.
struct AdaptingStep {
    template <class Replica>
    static DEVICE i64 take(Stepper<Replica>& stepper, u64 step, float scaled_beta, i64 energy) {
        const i64 change = TiltedStep::take(stepper, step, scaled_beta, energy);
        if (((step + 1) & stepper.replica.packed[ADAPT_MASK]) == 0) {
            stepper.replica.adapt();
            __syncthreads();
        }
        return change;
    }
};
