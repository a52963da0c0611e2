"""Polynomials, generated and planted problems, and their steps."""

import itertools
import math

import numpy as np
import pytest
from scipy.special import softmax

import gpuanneal as ga
from gpuanneal.kinds.polynomials.cases import mixed_orders
from gpuanneal.kinds.polynomials.planted import _tile_classes
from tests.support import all_spins, any_bits


def every_state(problem):
    return problem.core.external(all_spins(problem.size))


@pytest.mark.parametrize("make", [ga.Polynomial, ga.Polynomial.from_hubo])
def test_values_are_those_of_the_terms_as_given(make):
    random = np.random.default_rng(1)
    terms = {tuple(random.integers(6, size=random.integers(6)).tolist()): random.normal() for _ in range(60)}
    problem = make(terms)
    states = every_state(problem)
    expected = [sum(weight * math.prod(state[list(key)]) for key, weight in terms.items()) for state in states]
    assert problem.value(states) == pytest.approx(expected) == make(problem.terms).value(states)
    assert ga.solve(problem).problems[0].best == pytest.approx(min(expected))


def test_a_long_term_of_bits_stays_one_term():
    problem = ga.Polynomial.from_hubo({tuple(range(64)): -100.0, **{(i,): -1.0 + 2 * (i == 5) for i in range(64)}})
    assert problem.core.bytes < 2000 and ga.solve(problem, seed=1).problems[0].best == -162


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ({("a", "b", "c"): np.nan}, {}, r"weight of \('a', 'b', 'c'\)"),
        ({(0, 1): "2"}, {}, r"weight of \(0, 1\)"),
        ({tuple(range(65)): 1}, {}, "65 variables, and the limit is 64"),
        ({(10**12,): 1}, {}, "limit"),
        ({(0,): 9e299, (1,): 9e299}, {}, "add up to less"),
        ({"ab": 1}, {}, "must be a tuple"),
        ({("a", "b"): 1}, {"labels": ["a"]}, "'b', which is not among the labels"),
        ({(0, 2): 1}, {"labels": ["a", "b"]}, "2, which is not among the labels"),
        ([1, 2], {}, "must be a dict"),
    ],
)
def test_bad_terms_are_named(terms, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ga.Polynomial(terms, **options)


def test_a_quadratic_polynomial_runs_as_an_ising_model():
    glass = ga.edwards_anderson(3, field=0.2, seed=1)[0]
    terms = dict(zip(map(tuple, glass.edges.tolist()), -glass.couplings, strict=True)) | {(i,): -0.2 for i in range(27)}
    found, expected = (ga.anneal(own, "balanced-kmc", steps=50, seed=1) for own in (ga.Polynomial(terms), glass))
    assert any_bits(found) == any_bits(expected)
    assert ga.solve(ga.Polynomial.from_hubo({("a", "b"): -3, ("a",): 1, (): 5})).problems[0].best == 3


@pytest.mark.parametrize("method", ["exchange", "population", "metropolis"])
@pytest.mark.parametrize("is_binary", [False, True])
def test_averages_are_those_of_enumeration(method, is_binary):
    problem, temperature = mixed_orders(10, 1, is_binary), 1.0 if is_binary else 3.0
    spins, energies = all_spins(10), problem.value(every_state(problem))
    chances = softmax(-energies / temperature)
    exact = {"energy": chances @ energies / 10, "magnetization": chances @ spins.mean(axis=1)}
    exact["q2"] = np.square(spins.T * chances @ spins).mean()
    found = ga.average(problem, [temperature], method, seed=1).observables
    for name, value in exact.items():
        assert abs(found[name].mean[0] - value) < 4 * found[name].error[0] < 0.05


def test_a_barred_flip_is_not_made_again(backend):
    for problem in (ga.p_spin(6, seed=1)[0], ga.spin_glass(6, graph="sk", seed=1)[0]):

        def gaps(barred, problem=problem):
            seen = []
            observe = {"own": lambda sample, spins: seen.append(spins[:, 0]) or spins[:, 0]}
            method = ga.KMC(stay=False, barred=barred)
            ga.relax(
                problem, method, schedule=5.0, times=range(30), replicas=2, observe=observe, seed=1, backend=backend
            )
            sites = np.nonzero(np.diff(seen[0], axis=0))[1]
            return min(j - i for i, j in itertools.combinations(range(len(sites)), 2) if sites[i] == sites[j])

        assert gaps(0) == 1 and gaps(3) > 3


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: ga.anneal(ga.random_map(9), ga.KMC(barred=1)), "1 barred needs spins or polynomials"),
        (lambda: ga.Exchange(ga.KMC(barred=1)), "cannot wrap"),
        (lambda: ga.KMC(barred=5), "barred"),
        (lambda: ga.average(ga.p_spin(6), [1], ga.Exchange(houdayer=True)), "Houdayer's move.* needs spins"),
        (lambda: ga.average(ga.p_spin(6, 2), [1], "multispin"), "multispin needs spins"),
        (lambda: ga.p_spin(5, degree=30), "only 10"),
        (lambda: ga.p_spin(10**4), "limit"),
        (lambda: ga.planted("tile", 5), "even side"),
        (lambda: ga.planted("xorsat", 20, alpha=1), "alpha goes with wishart"),
        (lambda: ga.planted("tile", 4, mix=[1, 1, 1]), "add up to 1"),
        (lambda: ga.spin_glass(4, sigma=1), "sigma goes with long-range"),
    ],
)
def test_what_cannot_be_done_is_named(run, message):
    with pytest.raises(ValueError, match=message):
        run()


@pytest.mark.parametrize(
    ("family", "size", "options"),
    [("wishart", 16, {}), ("xorsat", 16, {}), ("xorsat", 14, {"p": 4}), ("tile", 4, {"dim": 2, "mix": [0.25] * 4})],
)
def test_a_planted_value_is_the_least_and_its_state_is_hidden(family, size, options):
    problems = ga.planted(family, size, 3, seed=1, **options)
    for problem in problems:
        assert problem.value(all_spins(problem.size)).min() == pytest.approx(problem.known)
        assert problem.value(np.ones(problem.size)) > problem.known + 1e-6
    assert ga.compare(problems, ["metropolis"], steps=[5], seed=1).known.tolist() == [own.known for own in problems]


def test_cubes_are_planted_too():
    assert all(len(own) for own in _tile_classes(3)[1])
    for mix in ([0, 0, 1], [0.4, 0.3, 0.3]):
        tiles = ga.planted("tile", 4, mix=mix, seed=2)[0]
        assert np.all(np.bincount(tiles.edges.ravel()) == 6) and ga.solve(tiles, seed=1).problems[0].gap == 0


def test_the_generated_models_have_their_shapes(tmp_path):
    xorsat = ga.planted("xorsat", 30, p=4, seed=1)[0]
    assert np.all(np.bincount(np.ravel(list(xorsat.terms))) == 4)
    full = np.array(list(ga.p_spin(24, seed=1)[0].terms.values()))
    assert len(full) == 2024 and full.var() == pytest.approx(3 / 24**2, rel=0.1)
    assert ga.p_spin(200, 3, p=5, degree=5, seed=1)[1].terms == ga.p_spin(200, 2, p=5, degree=5, seed=1)[1].terms
    assert np.all(np.bincount(ga.spin_glass(5, graph="triangular", seed=1)[0].edges.ravel()) == 6)
    rings = ga.spin_glass(12, 2, graph="long-range", sigma=2, couplings="bimodal", seed=1)
    sizes = np.abs(rings[0].couplings)
    assert sizes[5] / sizes[0] == pytest.approx(np.sin(np.pi / 12) ** 2) and np.square(
        sizes[:11]
    ).sum() == pytest.approx(1)
    ga.average(rings, [1.0], steps=8, seed=1, out=tmp_path / "run.npz")
    assert any_bits(ga.resume(tmp_path / "run.npz", steps=16)) == any_bits(ga.average(rings, [1.0], steps=16, seed=1))


def test_dimod_takes_and_gives_polynomials():
    dimod = pytest.importorskip("dimod")
    from gpuanneal.ocean import AnnealingSampler, SolveSampler

    hubo = {("a", "b", "c"): -3.0, ("a",): 1.0, (): 0.5}
    for sampler in (AnnealingSampler(), SolveSampler()):
        assert sampler.sample_hubo(hubo, seed=1).first.energy == -1.5
        assert sampler.sample_hising({"a": 1}, {("a", "b", "c"): 2}, seed=1).first.energy == -3
    start = {"a": 0, "b": 1, "c": 0}
    assert AnnealingSampler().sample_hubo(hubo, initial_states=start, num_sweeps=0).first.sample == start
    pairs = {("a", "b"): 2.0, ("b", "c"): -1.0}
    problems = [ga.Polynomial.from_hubo(hubo), ga.Ising(pairs, {"a": 0.5}, 1), ga.Ising.from_maxcut(pairs)]
    for problem in [*problems, ga.Ising.from_qubo(pairs, maximize=True), mixed_orders(9, 1, False)]:
        states = every_state(problem)
        energies = problem.to_dimod().energies(dimod.as_samples((states, list(problem.labels))))
        assert energies == pytest.approx(problem.core.sign * problem.value(states))


def test_the_consensus_of_an_even_polynomial_allows_for_the_flip_of_all_spins():
    terms = {(0, 1, 2, 3): -5, (0, 1): 1, (1, 2): -1}
    shared = ga.consensus(ga.anneal(ga.Polynomial(terms), replicas=20, seed=1))
    assert shared.distinct == 1 and shared.backbone().tolist() == [[0, 0], [3, 3]]


def test_the_commands_generate_them(run):
    assert " 0% " in run("solve --glass 20 --planted xorsat --seed 1")[1]
    assert "order up to 3" in run("average --glass 6,8 --p 3 --samples 2 --temperatures 2 --steps 64 --seed 1")[1]
    assert "came with the problems" in run("compare --glass 8 --planted wishart --steps 9 --barred 0,2")[1]
    assert "--field does not go with --planted" in run("solve --glass 8 --planted wishart --field 1")[2]
