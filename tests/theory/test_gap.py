"""The gap theory, against dense matrices written here from the paper's equations."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse

import gpuanneal as ga
from gpuanneal.theory import MasterEquation
from tests.support import dense_ising


def random_system(size=12, beta=1.3):
    random = np.random.default_rng(1)
    energies, links = random.normal(size=size), np.triu(random.random((size, size)), 1)
    links = np.where(links > 0.4, links, 0)
    return energies, (links + links.T) * np.minimum(1, np.exp(-beta * np.subtract.outer(energies, energies))), beta


def modified_generator(energies, rates, beta, lam):
    boltzmann = np.exp(-beta * energies) / np.exp(-beta * energies).sum()
    return rates + lam * boltzmann[:, None] - np.diag(lam + rates.sum(axis=0))


@pytest.mark.parametrize("lam", [0, 0.01, 1, 1000])
@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix, np.ndarray.tolist])
def test_every_eigenvalue_but_zero_moves_by_exactly_lambda(lam, form):
    energies, rates, beta = random_system()
    system = MasterEquation(energies, form(rates), beta)
    plain, shifted, matrix = system.spectrum(), system.spectrum(lam), system.hamiltonian(lam) @ np.eye(12)
    assert shifted[0] < 1e-11 < plain[1] and np.allclose(shifted[1:] - plain[1:], lam, rtol=0, atol=1e-11)
    assert np.allclose(shifted, np.sort(-np.linalg.eigvals(modified_generator(energies, rates, beta, lam)).real))
    assert np.allclose(matrix, matrix.T) and np.allclose(matrix @ np.sqrt(system.equilibrium), 0)


@pytest.mark.parametrize("lam", [0, 0.5, 100])
def test_the_evolution_is_the_modified_master_equations_and_ends_at_boltzmann(lam):
    energies, rates, beta = random_system()
    system, times = MasterEquation(energies, rates, beta), [2.0, 0.0, 0.01, 0.3]
    exact = [linalg.expm(modified_generator(energies, rates, beta, lam) * time)[:, 4] for time in times]
    assert np.allclose(system.evolve(4, times, lam), exact, rtol=0, atol=1e-12)
    assert np.allclose(system.evolve(4, 1e30, lam), np.exp(-beta * energies) / np.exp(-beta * energies).sum())


def test_sixteen_free_spins_have_their_closed_form_in_little_memory():
    """Each relaxes at the rate 1, so the levels are 0, then 1 sixteen times over."""
    fields = np.linspace(-1, 1, 16)
    tracemalloc.start()
    system = MasterEquation.from_ising(ga.Ising({}, fields), 0.7)
    levels, chances = system.spectrum(2.5, 2), system.evolve(0, 1.5, 0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(levels, [0, 3.5], atol=1e-9) and peak < 300e6
    spins, settled = 2 * (np.arange(1 << 16)[:, None] >> np.arange(16) & 1) - 1, np.tanh(0.7 * fields)
    assert np.allclose(chances @ spins, settled - (1 + settled) * np.exp(-1.2 * 1.5))


def test_the_sparse_spectrum_agrees_with_the_dense_one(monkeypatch):
    system = MasterEquation.from_ising(dense_ising(9), 1.0)
    dense = system.spectrum(3.0)
    monkeypatch.setattr("gpuanneal.theory.master._MOST_DENSE", 10)
    assert np.allclose(system.spectrum(3.0), dense[:6], rtol=0, atol=1e-9)


def test_the_samplers_rates_have_the_papers_tilted_balance_ratio():
    system, lam = MasterEquation.from_ising(dense_ising(4), 0.8), 3.0
    rates, factors = system.rates(lam).toarray(), np.exp(-0.8 * system.energies)
    c, a = np.nonzero(rates)
    local, both = (rates > 0) @ factors, factors[a] + factors[c]
    ratio = factors[c] / factors[a] * local[c] / local[a] * (local[a] + lam * both) / (local[c] + lam * both)
    assert np.allclose(rates[c, a] / rates[a, c], ratio)
    assert np.abs(system.evolve(0, 1e6, lam, "local") - system.equilibrium).sum() > 0.1
    with pytest.raises(ValueError, match="break detailed balance"):
        MasterEquation(system.energies, rates, 0.8)


def test_edge_cases():
    assert MasterEquation([3], [[0]], 1).spectrum(5).tolist() == [0]
    assert MasterEquation.from_ising(ga.Ising({}), 1).evolve(0, [1], 2, "local").tolist() == [[1]]
    frozen = MasterEquation.from_ising(dense_ising(3), 1e6)
    assert frozen.evolve(0, 100, 1).argmax() == frozen.energies.argmin() and np.isfinite(frozen.spectrum(1)).all()
    assert MasterEquation(frozen.energies, frozen.rates(), 1e6).rates().nnz == 12
    cut = MasterEquation.from_ising(ga.Ising.from_maxcut({(0, 1): 2}), 1)
    assert cut.energies.tolist() == [0, -2, -2, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MasterEquation.from_ising(ga.edwards_anderson(4)[0], 1), "has 64 spins, and the limit is 20"),
        (lambda: MasterEquation(range(10**12), None, 1), "number of states must be at most 1,048,576"),
        (lambda: MasterEquation(np.zeros(10**5), np.broadcast_to(1.0, (10**5, 10**5)), 1), "entries in rates"),
        (lambda: MasterEquation([0, 1], [[0, 1], [1, 0]], 1), r"detailed balance: .*must be 0.367879, not 1"),
        (lambda: MasterEquation([0, 0], [[0, 1], [0, 0]], 1), "detailed balance"),
        (lambda: MasterEquation([0, 0], [[0, -1], [-1, 0]], 1), "at least 0"),
        (lambda: MasterEquation([0, 0], sparse.csr_array([[0, np.nan], [1, 0]]), 1), "finite"),
        (lambda: MasterEquation([0, 0, 0], np.ones((2, 2)), 1), "each of the 3 energies"),
        (lambda: MasterEquation(*random_system()).evolve([1, 1], 1), "chances that add up to 1"),
        (lambda: MasterEquation(*random_system()).evolve(0, -1), "at least 0"),
        (lambda: MasterEquation.from_ising(dense_ising(10), 1).evolve(0, 1e9), "jumps of the fastest state"),
    ],
)
def test_bad_input_is_refused_before_anything_is_allocated(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
