"""First-order transitions: the ladder reaches above them, and supercooled replicas fail a check."""

import itertools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.polynomials.parity import satisfying_spins

OPTIONS = {"seed": 1, "backend": "cpu", "threads": 1}


def plaquette_model(side):
    """With this weight, its first-order transition is near T = 1.81, and a little hotter for small sides."""
    sites = np.arange(side**3).reshape(side, side, side)
    terms = {}
    for axes in itertools.combinations(range(3), 2):
        corners = [np.roll(sites, shift, axes).ravel().tolist() for shift in itertools.product((0, 1), repeat=2)]
        terms |= dict.fromkeys(zip(*corners, strict=True), -0.5)
    return ga.Polynomial(terms)


def hidden_ferromagnet(size=80, order=6):
    """Every term is satisfied by one random state, which a local search does not find."""
    random = np.random.default_rng(1)
    hidden = random.choice([-1, 1], size)
    members = [random.choice(size, order, replace=False) for _ in range(2 * size)]
    return ga.Polynomial({tuple(sites.tolist()): -int(hidden[sites].prod()) for sites in members})


def test_elimination_finds_the_ground_states_of_the_plaquette_model():
    spins, symmetries = satisfying_spins((model := plaquette_model(4)).core.terms, 64)
    assert (model.value(spins), symmetries) == (-1.5 * 64, 3 * 4 - 2)  # Any plane of spins can be flipped.
    assert (model := hidden_ferromagnet()).value(satisfying_spins(model.core.terms, 80)[0]) == -160


@pytest.mark.parametrize("side", [5, 6])
def test_the_ladder_reaches_above_the_transition_of_the_plaquette_model(side):
    assert 1 / ga.average(plaquette_model(side), [1.8], steps=8, **OPTIONS).betas[0] > 2.2


def test_supercooled_replicas_never_pass(tmp_path):
    """The paramagnet has the energy -2 tanh(β) a spin, and ln Z = ln 2 + 2 ln cosh(β).

    At T = 2 it has ln Z = 0.93 a spin, and the hidden state alone has 1. At T = 4 the paramagnet is the right phase.
    """
    run = ga.average(hidden_ferromagnet(), [2.0, 4.0], steps=512, replicas=8, out=tmp_path / "a.npz", **OPTIONS)
    assert run.observables["energy"].mean == pytest.approx(-2 * np.tanh([1 / 2, 1 / 4]), abs=0.08)
    for each in (run, ga.resume(tmp_path / "a.npz", steps=1024)):
        assert "at T = 2: the replicas are supercooled" in each.advice[0] and not each.equilibrated[0]


def test_a_hot_paramagnet_needs_no_ladder():
    run = ga.average(hidden_ferromagnet(), [4.0], steps=512, **OPTIONS)
    assert run.equilibrated.all() and len(run.betas) == 1


def test_the_ladder_of_a_dense_magnet_reaches_its_curie_point():
    """The first stage of a glass's pilot is at T = 8 / √N, and the transition is at 1."""
    magnet = ga.Ising(np.triu(np.ones((256, 256)), 1) / 256)
    assert 1 / ga.average(magnet, [0.4], steps=8, **OPTIONS).betas[0] > 0.9
