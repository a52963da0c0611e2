"""The step with which `solve` anneals spins: Metropolis sweeps of packs of 32 chains, in narrow integers.

It only searches for low energies, and need not sample the Boltzmann distribution. So it takes three short cuts:

- Each site's couplings are rounded on a scale of their own, to 16 bits. Couplings of one size need only a sign.
- A site's temperature grows a little faster than its typical field, so that hubs freeze with the other sites.
- The random numbers of a site in a bundle of 8 packs are consecutive entries of one small table. Philox chooses
  where they start.

`reference.py` is the specification.
"""
