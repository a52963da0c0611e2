"""The default dynamics of `relax` is the heat bath, in every sweep and for every kind of spin problem."""

import json

import numpy as np
import pytest
from scipy.special import expit

import gpuanneal as ga
from gpuanneal.kinds.spins.shared_graph import shared_graph
from tests.release.contents import RELEASES
from tests.support import all_spins, dense_ising

HOT = {"schedule": 0.1, "times": [51, 52], "waiting_times": [50], "seed": 1}
PROBLEMS = {
    "many signs": (lambda: ga.spin_glass(6, 32, couplings="bimodal", seed=1), "multispin"),
    "diluted signs in a field": (
        lambda: ga.spin_glass(6, 32, couplings="bimodal", dilution=0.2, field=0.3, seed=1),
        "multispin",
    ),
    "many reals": (lambda: ga.spin_glass(6, 32, seed=1), "shared-metropolis"),
    "one sample": (lambda: ga.spin_glass(6, 1, seed=1)[0], "metropolis"),
    "random graphs": (lambda: ga.spin_glass(200, 16, graph="regular", seed=1), "metropolis"),
    "a dense graph": (lambda: ga.spin_glass(100, 32, graph="sk", seed=1), "metropolis"),
    "polynomials": (lambda: ga.p_spin(30, 64, seed=1), "metropolis"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_hot_spins_forget_within_a_sweep(name):
    """To lowest order, a spin is remembered through those of its neighbours that were updated after it."""
    problems, step = PROBLEMS[name]
    run = ga.relax(problems(), **HOT)
    assert (run.settings["method"].name, run.settings["method"].acceptance) == (step, "gibbs")
    found = run.autocorrelation(50)
    assert (found.mean[-2:] > -3 * found.error[-2:]).all() and (np.abs(found.mean[-2:]) < 0.08).all()
    assert ga.relax(problems(), "metropolis", **HOT).autocorrelation(50).mean[-2] < -0.4


def colour_sweep(sample, order, beta):
    """Return the transition matrix of one sweep of the heat bath, which takes the sites in an order."""
    spins = all_spins(sample.size)
    energies, numbers = sample.value(spins), np.arange(len(spins))
    matrix = np.eye(len(spins))
    for site in order:
        flipped = numbers ^ 1 << site
        chances = expit(beta * (energies - energies[flipped]))
        matrix = matrix * (1 - chances) + (matrix * chances)[:, flipped]
    return matrix


def regular(size, reach):
    """Return a ±J ring on which each spin is coupled to `reach` neighbours on either side."""
    pairs = [(site, (site + distance) % size) for site in range(size) for distance in range(1, reach + 1)]
    return ga.Ising(dict(zip(pairs, np.random.default_rng(size).choice([-1.0, 1.0], len(pairs)), strict=True)))


SMALL = {
    "degree 4": (lambda: regular(7, 2), ga.Multispin),
    "degree 6": (lambda: regular(8, 3), ga.Multispin),
    "degree 8": (lambda: regular(9, 4), ga.Multispin),
    "zeros and a field": (
        lambda: ga.spin_glass(3, 1, dim=2, couplings="bimodal", dilution=0.3, field=0.4, seed=1)[0],
        ga.Multispin,
    ),
    "reals": (lambda: dense_ising(6, seed=3, scale=0.6), ga.SharedMetropolis),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_sweeps_of_many_samples_follow_the_exact_transition_matrix(name):
    """The last time is long after equilibrium, so it also checks Boltzmann's distribution."""
    make, step = SMALL[name]
    sample, beta, times = make(), 0.25, [0, 1, 2, 3, 60]
    spins = all_spins(sample.size)
    energies, overlaps = sample.value(spins), spins @ spins.T / sample.size
    sweep = colour_sweep(sample, shared_graph([sample]).order.sites, beta)
    powers = [np.linalg.matrix_power(sweep, time) for time in times]
    assert powers[-1][0] == pytest.approx(np.exp(-beta * energies) / np.exp(-beta * energies).sum())
    exact_energy = [power.mean(axis=0) @ energies / sample.size for power in powers]
    exact_memory = [(power * overlaps).sum(axis=1).mean() for power in powers]

    def deviation(method):
        run = ga.relax(sample, method, schedule=beta, times=times, waiting_times=[0], replicas=8000, seed=1)
        pairs = (run.observables["energy"], exact_energy), (run.autocorrelation(0), exact_memory)
        assert max(found.error.max() for found, _ in pairs) < 0.01
        return max((np.abs(found.mean - exact) / (found.error + 1e-9)).max() for found, exact in pairs)

    assert deviation(step()) < 4 and deviation(step(acceptance="hesitant")) > 20


@pytest.mark.parametrize("samples", [1, 32])
def test_a_cold_chain_coarsens_with_z_of_2(samples):
    """Its walls walk at random and annihilate, so their density falls as t^(-1/2)."""
    rings = ga.spin_glass(16_384, samples, dim=1, couplings="bimodal", seed=1)

    def exponent(method):
        energy = ga.relax(rings, method, schedule=50.0, times=[16, 256], seed=1).observables["energy"].mean
        return np.log(16) / np.log((1 + energy[0]) / (1 + energy[1]))

    assert exponent(None) == pytest.approx(2, abs=0.06) and exponent(ga.Multispin(acceptance="hesitant")) < 1.9


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("", {"name": "multispin", "acceptance": "gibbs"}),
        ("--method multispin", {"name": "multispin", "acceptance": "gibbs"}),
        ("--method shared-metropolis", {"name": "shared-metropolis", "acceptance": "gibbs"}),
        ("--acceptance hesitant", {"name": "multispin", "acceptance": "hesitant"}),
        ("--order colour", {"name": "multispin", "acceptance": "gibbs"}),
        ("--order random", {"name": "metropolis", "acceptance": "gibbs", "order": "random"}),
        ("--method metropolis", {"name": "metropolis", "acceptance": "hesitant", "order": "colour"}),
    ],
)
def test_an_option_changes_only_what_it_names(run, options, method):
    line = f"relax --glass 4 --samples 4 --couplings bimodal --temperatures 2 --steps 2 --json {options}"
    assert json.loads(run(line)[1])["method"] == method


@pytest.mark.parametrize(
    ("options", "rule", "order"),
    [
        ("", "heat bath", "colour"),
        ("--acceptance plain --order random", "plain Metropolis", "random"),
        ("--acceptance hesitant", "hesitant Metropolis", "colour"),
    ],
)
def test_the_output_names_the_rule_and_the_order(run, options, rule, order):
    line = f"relax --glass 4 --samples 4 --temperatures 2 --steps 2 {options}"
    out = run(line)[1]
    assert f"dynamics  {rule}, in {order} order" in out and ("no physical dynamics" in out) == ("hesitant" in rule)
    assert json.loads(run(line, "--json")[1])["dynamics"] == {"rule": rule, "order": order}


@pytest.mark.parametrize("name", ["signs", "gaussian", "polynomials"])
def test_a_stored_run_ends_and_grows_under_its_own_rule(name, tmp_path):
    path = tmp_path / "run.npz"
    ended = ga.resume(RELEASES / f"198a48b/runs/relax-{name}-unfinished.npz", out=path)
    grown = ga.resume(path, steps=2 * int(ended.times[-1]))
    assert {run.settings["method"].acceptance for run in (ended, grown, ga.load(path))} == {"hesitant"}


def test_parts_under_two_rules_do_not_merge():
    samples, options = ga.spin_glass(3, 4, couplings="bimodal", seed=1), {"schedule": 1.0, "steps": 2, "seed": 1}
    first = ga.relax(samples, ga.Multispin(acceptance="hesitant"), part=range(2), **options)
    with pytest.raises(ValueError, match="differ in their method"):
        ga.merge([first, ga.relax(samples, part=range(2, 4), **options)])
