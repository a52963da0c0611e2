"""Chains that are swept as bits, against the reference."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.reference import ReferenceBackend
from gpuanneal.jobs.verify import outcome, small_batch
from gpuanneal.kinds.spins.cases import chain_model
from gpuanneal.kinds.spins.steps.chains.chain_model import NOISE_BITS, NOISE_ROW, noise
from gpuanneal.methods.chains import BUNDLE, CHAINS, Chains
from gpuanneal.native.threads import Threads


@pytest.mark.parametrize("share_negative", [0, 0.5, 1])
def test_broken_bonds_are_counted_at_every_degree(share_negative):
    """Site i is joined to the first i of 130 others, so the degrees pass that of a hub and two of its runs."""
    left, right = np.tril_indices(130)
    couplings = np.zeros((260, 260))
    couplings[left, 130 + right] = np.where(np.random.default_rng(1).random(len(left)) < share_negative, -1, 1)
    method = Chains(6, 2)
    batch = small_batch([chain_model(ga.Ising(couplings), 1)], method, 1, CHAINS, method.steps)
    expected = outcome(ReferenceBackend(), batch, method.steps)
    assert not outcome(CpuBackend(Threads(2)), batch, 4).differences(expected)


def test_packs_that_start_alike_get_different_noise():
    model, method = chain_model(ga.edwards_anderson(6, couplings="bimodal", seed=1)[0], 1), Chains(6)
    batch = small_batch([model], method, 1, 2 * BUNDLE * CHAINS, method.steps)
    batch.starts[:] = batch.starts[0]
    states = outcome(CpuBackend(Threads(2)), batch, method.steps).final_states
    assert len(np.unique(states, axis=0)) > 0.9 * len(states)  # A few descend to the same minimum.


def test_every_chain_draws_exponential_noise():
    columns = 2 * noise().reshape(-1, NOISE_ROW)[: 1 << NOISE_BITS]
    for limit in (0.1, 1, 3):
        assert np.allclose((columns > limit).mean(axis=0), np.exp(-limit), atol=2.0**-NOISE_BITS)
