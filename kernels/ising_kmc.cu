// KMC with single spin flips.
#include "kmc.cuh"
#include "spins.cuh"

extern "C" __global__ void LAUNCH_BOUNDS ising_kmc(STEP_PARAMETERS, SPIN_PARAMETERS) {
    with_spins([&](Spins& spins) { run_kmc<TiltedStep>(spins, STEP_ARGUMENTS); }, SPIN_ARGUMENTS);
}
