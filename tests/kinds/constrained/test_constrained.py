"""Models with constraints, against brute force."""

import itertools
import warnings

import dimod
import numpy as np
import pytest

import gpuanneal as ga
from bench.models import penalised
from gpuanneal.formats.qaplib import assignment
from gpuanneal.kinds.constrained import choice_model as constrained
from gpuanneal.kinds.constrained.cases import mixed_model
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.reference import ChoiceReplica
from gpuanneal.kinds.spins.search.one_hot import with_groups
from gpuanneal.ocean import SolveSampler
from tests.support import bits

KINDS = ("free", "groups", "permutation", "integers", "conflicts")


def random_model(kind, seed):
    """The arguments of a model with hard and soft rows of every sense, which some state keeps."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    size = 5 if kind == "integers" else 12
    least, most = np.zeros(size, int), np.ones(size, int)
    if kind == "integers":
        least = rng.integers(-3, 2, size)
        most = least + rng.integers(0, 6, size)
    planted = rng.integers(least, most + 1)
    grid = np.arange(9).reshape(3, 3)
    groups = {"groups": [[0, 1, 2], [3, 4, 5], [6, 7], [2, 5, 8]], "permutation": [*grid, *grid.T]}.get(kind, [])
    if groups:
        planted[:9] = np.eye(3).ravel() if kind == "permutation" else [1, 0, 0, 0, 0, 1, 1, 0, 0]
    rows = [np.isin(np.arange(size), group) * 1.0 for group in groups]
    limits = [(1, 1, np.inf)] * len(rows)
    for length in [2] * 9 if kind == "conflicts" else [1, 2, 2, 3, 5, size]:
        row = np.zeros(size)
        row[rng.choice(size, length, replace=False)] = (
            1 if kind == "conflicts" else rng.choice([-3, -1, 0.1, 2, 5], length)
        )
        at = row @ planted
        ends = [(-np.inf, at + rng.integers(2)), (at - rng.integers(2), np.inf), (at, at), (at - 1, at + 1)]
        rows.append(row)
        limits.append((*ends[rng.integers(4)], rng.choice([np.inf, np.inf, 0.5, 4])))
    return {
        "linear": rng.normal(size=size),
        "quadratic": rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.3),
        "rows": np.array(rows),
        **dict(zip(("lower", "upper", "weights"), np.array(limits).T, strict=True)),
        "bounds": (least, most),
        "offset": 2.5,
        "maximize": bool(seed % 2),
    }


def every_value(model):
    states = np.array(list(itertools.product(*(range(a, b + 1) for a, b in zip(*model["bounds"], strict=True)))))
    sums = states @ model["rows"].T
    excess = np.maximum(model["lower"] - sums, sums - model["upper"])
    costs = (np.where(excess > 1e-9, model["weights"], 0) * np.maximum(excess, 1e-9)).sum(axis=1)
    plain = states @ model["linear"] + ((states @ model["quadratic"]) * states).sum(axis=1) + model["offset"]
    return states, plain - costs if model["maximize"] else plain + costs


@pytest.mark.parametrize("kind", KINDS)
def test_values_and_optima_are_those_of_brute_force(kind, proven_or_searched):
    for seed in range(8):
        problem = ga.Constrained(**(model := random_model(kind, seed)))
        states, values = every_value(model)
        np.testing.assert_allclose(problem.value(states), values, atol=1e-9)
        best = values.max() if model["maximize"] else values.min()
        for run in (ga.solve(problem, seed=seed), ga.anneal(problem, seed=seed, replicas=8)):
            answer = run.problems[0]
            assert answer.best == pytest.approx(best, abs=1e-9)
            assert problem.value(answer.state) == answer.best
            assert problem.broken_rows(answer.state) == []


@pytest.mark.parametrize("kind", KINDS)
def test_each_change_of_energy_is_that_of_recomputing(kind):
    problem = ga.Constrained(**random_model(kind, 3))
    model = ChoiceModel(problem)
    words = np.random.default_rng(1).integers(0, 1 << 32, 64, np.uint32)
    for state in model.random_states(1, 0, range(6)):
        changes = np.zeros(len(words), np.int64)
        cells, energies, _ = model.filled(state[None])
        constrained._sample_changes(changes, model.packed, cells[0], words)
        replica = ChoiceReplica(model, state, None, None)
        after = [replica._terms(replica._proposed(word))[0] for word in words.tolist()]
        assert changes.tolist() == [value - replica._terms(replica.values)[0] for value in after]
        assert energies[0] == replica.energy()
        if np.isfinite(value := problem.value(problem.core.external(state[None])[0])):
            assert model.constant + model.sign * energies[0] / 2**model.shift == pytest.approx(value, abs=1e-3)


def test_every_kind_of_move_has_the_same_bits_everywhere():
    nine = assignment(*np.random.default_rng(2).integers(0, 9, (2, 4, 4)).astype(float), "grid")
    clauses = ga.Constrained(
        np.zeros(5), rows=[[1, -1, 1, 0, 0], [0, 1, 1, 1, 0], [-1, 0, 0, 1, 1]], lower=[0, 1, 0], weights=[1, np.inf, 2]
    )
    chain = ga.Constrained(-np.ones(90), rows=np.eye(89, 90) + np.eye(89, 90, 1), upper=1)
    problems = [*(ga.Constrained(**random_model(kind, 5)) for kind in KINDS), nine, clauses, chain]
    options = {"steps": 40, "replicas": 2, "seed": 1, "trace": True, "method": ga.KMC(candidates=7)}
    runs = [bits(ga.anneal(problems, backend=name, **options)) for name in ("reference", "cpu", "emulator")]
    assert runs[0] == runs[1] == runs[2]


def test_groups_and_permutations_are_found_in_any_order():
    problem = mixed_model(4, 1)
    rows = problem.core.rows
    columns = np.random.default_rng(0).permutation(problem.size)
    shuffled = ga.Constrained(
        problem.core.linear,
        rows=rows.matrix(problem.size)[:, columns],
        lower=rows.lower,
        upper=rows.upper,
        weights=rows.weights,
    )
    choices = shuffled.core.choices
    assert (choices.permuted, choices.first_free, choices.count) == (4, 7, 37)
    for state in shuffled.core.external(ChoiceModel(shuffled).random_states(1, 0, range(5))):
        assert all(row >= 11 for row in shuffled.broken_rows(state))


def test_with_no_feasible_state_the_broken_rows_are_named(no_proofs):
    problem = ga.Constrained([1, 1, 1], rows=[[1, 1, 1], [1, 1, 0]], lower=[4, 0], row_labels=["many", "any"])
    with pytest.warns(RuntimeWarning, match="'many'.*There may be none"):
        answer = ga.solve(problem, mip=False, seed=1).problems[0]
    assert (answer.feasible, answer.best, answer.state, answer.broken_rows) == (False, None, None, ("many",))


def test_only_a_proof_says_that_no_state_is_feasible():
    with pytest.warns(RuntimeWarning, match="There is none"):
        assert not ga.solve(ga.Constrained([1, 1], rows=[[1, 1]], lower=3)).problems[0].optimal


def test_feasibility_goes_by_the_exact_coefficients(proven_or_searched):
    assert ga.Constrained([0, 0, 0], rows=[[0.1, 0.2, -0.3]], lower=0, upper=0).broken_rows([1, 1, 1]) == []
    tight = ga.Constrained([1, 1, 1], rows=[[1, 1, 1 + 1e-7]], upper=3, maximize=True)
    assert tight.broken_rows([1, 1, 1]) == [0]
    assert ga.solve(tight, seed=1).problems[0].best == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rows": [[1, 1, 1]], "upper": 1}, "a column for each of the 2"),
        ({"rows": [[1, 1]]}, "no bounds"),
        ({"rows": [[1, np.nan]], "upper": 1}, "finite"),
        ({"rows": [[1, 1]], "lower": 2, "upper": 1}, "above its upper bound"),
        ({"rows": [[1, 1]], "upper": 1, "weights": -1}, "at least 0"),
        ({"bounds": (0, [1, np.inf]), "labels": ["a", "b"]}, "'b' is unbounded"),
        ({"bounds": (0.2, 0.8)}, "no whole number"),
        ({"quadratic": np.ones((3, 3))}, "for 3 variables"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        ga.Constrained([1, 2], **arguments)


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (ga.Constrained([]), 0),
        (ga.Constrained([2.0], bounds=(3, 3), offset=1), 7),
        (ga.Constrained([0, 0], rows=[[0, 0]], upper=1), 0),
        (ga.Constrained([-1, 1e-200]), -1),
        (ga.Constrained([1], [[1e-3]], bounds=(-1000, 1000)), -250),
    ],
)
def test_odd_models(problem, best, proven_or_searched):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        assert ga.solve(problem, seed=1).problems[0].best == best
        assert ga.anneal(problem, seed=1, replicas=4).problems[0].feasible


def cqm_of_every_kind():
    cqm = dimod.CQM()
    a, b, c = dimod.Binaries("abc")
    n, s = dimod.Integer(("n", 1), lower_bound=-2, upper_bound=5), dimod.Spin("s")
    cqm.set_objective(a - 2 * b * s + 3 * c + n * n - 5 * n + s + 1)
    cqm.add_discrete("abc", label="one")
    cqm.add_constraint(n + 2 * s + b + 1 <= 3, label="cap")
    cqm.add_constraint(n - a >= 3, label="wish", weight=0.75)
    return cqm


def test_sample_cqm_agrees_with_dimods_exact_solver():
    cqm = cqm_of_every_kind()
    exact = dimod.ExactCQMSolver().sample_cqm(cqm).filter(lambda row: row.is_feasible)
    found = SolveSampler().sample_cqm(cqm, seed=1)
    assert found.first.energy == exact.first.energy
    assert found.first.is_feasible
    assert found.info["constraint_labels"] == ["one", "cap", "wish"]
    assert found.first.is_satisfied[:2].all()
    cqm.add_constraint(dimod.Binary("a") >= 2, label="never")
    assert not SolveSampler().sample_cqm(cqm, seed=1).first.is_feasible


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda cqm: cqm.add_variable("REAL", "r"), "'r' is real"),
        (lambda cqm: cqm.add_variable("INTEGER", "m"), "'m' is unbounded"),
        (lambda cqm: cqm.add_constraint(dimod.Binary("a") * dimod.Binary("b") <= 0, label="q"), "'q' is quadratic"),
    ],
)
def test_what_a_cqm_may_not_have_is_named(add, words):
    add(cqm := cqm_of_every_kind())
    with pytest.raises(ValueError, match=words):
        ga.Constrained.from_dimod(cqm)


def small_assignment(size):
    flows, distances = np.random.default_rng(size).integers(0, 9, (2, size, size)).astype(float)
    costs = ((flows * distances[np.ix_(p, p)]).sum() for p in itertools.permutations(range(size)))
    return assignment(flows, distances, "qap"), min(costs)


def test_a_penalty_qubo_shows_its_permutation():
    model, best = small_assignment(7)
    order = np.random.default_rng(1).permutation(49).tolist()
    qubo = penalised(model)
    terms = {(order[i], order[j]): -q for (i, j), q in zip(qubo.edges.tolist(), -qubo.couplings, strict=True)}
    as_spins = ga.Ising(terms, dict(zip(order, qubo.fields, strict=True)), qubo.offset)
    for problem in (qubo, as_spins):
        assert with_groups(problem).core.choices.permuted == 7
        assert ga.solve(problem, seed=1).problems[0].best == pytest.approx(best)


@pytest.mark.parametrize("weight", [0.3, 1.5, 40])
def test_a_qubo_is_minimised_whatever_its_penalties(weight):
    """Thirty copies of a small QUBO, whose least value is known, though it may break the groups."""
    rng = np.random.default_rng(4)
    groups = np.kron(np.eye(3), np.ones((4, 4)))
    block = np.triu(rng.normal(size=(12, 12)) * (1 - groups), 1) * 0.4 + weight * (groups - 2 * np.eye(12))
    states = np.array(list(itertools.product((0, 1), repeat=12)))
    least = ((states @ block) * states).sum(axis=1).min()
    problem = ga.Ising.from_qubo(np.kron(np.eye(30), block))
    assert with_groups(problem).core.choices.first_free == 90
    assert ga.solve(problem, seed=1, rounds=4).problems[0].best == pytest.approx(30 * least)


def test_other_problems_show_no_groups():
    edges = np.triu(np.random.default_rng(1).random((200, 200)) < 0.1, 1)
    for problem in (ga.edwards_anderson(6, field=0.3, seed=1)[0], ga.Ising.from_qubo(2.0 * edges - np.eye(200))):
        assert with_groups(problem) is None


def test_cliques_of_chance_in_a_random_qubo_are_no_groups():
    for seed in range(40):
        assert with_groups(ga.Ising.from_qubo(np.triu(np.random.default_rng(seed).integers(-50, 50, (40, 40))))) is None
