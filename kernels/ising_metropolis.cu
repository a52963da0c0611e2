// Metropolis sweeps of an Ising model.
#include "sweeps.cuh"

#define FIELDS(X) STEP_FIELDS(X) SPIN_FIELDS(X) X(const int* __restrict__, orders) \
    X(const int* __restrict__, class_ends) X(int, acceptance) X(int, random_order)

ENTRY(ising_metropolis) {
    with_spins(THIS_LAUNCH, THESE_SPINS, [&](Spins& spins) {
        run_sweeps(spins, THIS_LAUNCH, orders, class_ends, acceptance, random_order);
    });
}
