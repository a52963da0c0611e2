"""Rows of whole numbers hold exactly, and no index reaches compiled code unchecked."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import gpuanneal as ga
from gpuanneal.kinds.constrained import choice_tables as constrained_tables
from gpuanneal.theory import MasterEquation


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15, 1e9 + 0.5])
@pytest.mark.parametrize("small", [1, 0.5, 0.1])
def test_a_big_m_hides_no_other_term(big, small):
    problem = ga.Constrained([10, -100], rows=[[small, -big]], upper=0, maximize=True)
    assert problem.broken_rows([1, 0]) == [0] or small < 2**-50 * big
    assert problem.broken_rows([1, 1]) == []


@pytest.mark.parametrize("sign", [1, -1])
def test_the_annealer_sees_the_terms_beside_a_big_m(sign, no_proofs):
    bound = {"upper" if sign > 0 else "lower": 0}
    problem = ga.Constrained([10] * 5 + [-100], rows=[[sign] * 5 + [-sign * 1e12]], maximize=True, **bound)
    assert ga.anneal(problem, replicas=4, steps=500, seed=1).problems[0].best_values.tolist() == [0] * 4


def test_cutting_a_big_m_down_keeps_the_same_states():
    random = np.random.default_rng(1)
    matrix = random.integers(-4, 5, (200, 5)) * random.choice([1, 10**10], (200, 5))
    ends = (matrix * random.integers(0, 2, (200, 5))).sum(axis=1) + random.integers(-2, 3, 200)
    is_upper = random.random(200) < 0.5
    bounds = {"lower": np.where(is_upper, -np.inf, ends), "upper": np.where(is_upper, ends, np.inf)}
    rows = ga.Constrained(np.ones(5), rows=matrix, **bounds).core.rows
    cut = constrained_tables._without_big_m(rows)
    states = np.array(list(itertools.product((0, 1), repeat=5)))
    kept = [(own.lower <= (sums := states @ own.matrix(5).T)) & (sums <= own.upper) for own in (rows, cut)]
    assert np.array_equal(*kept) and (cut.values != rows.values).sum() > 50


def test_products_beyond_53_bits_are_exact():
    a, b, x, y = 2**40 + 1, 2**40 + 2**10 + 1, 2**30, 2**30 - 1
    excess = a * x - b * y
    assert excess and Fraction(float(a) * x) - Fraction(float(b) * y) != excess
    for upper, broken in ((excess, []), (excess - 1, [0])):
        assert ga.Constrained([1, 1], rows=[[a, -b]], upper=upper, bounds=(0, 2**30)).broken_rows([x, y]) == broken


def test_fractions_still_hold_within_their_rounding():
    assert ga.Constrained([1, 1], rows=[[0.1, 0.2]], lower=0.3, upper=0.3).broken_rows([1, 1]) == []
    tenths = ga.Constrained([1], rows=[[0.1]], upper=1e8, bounds=(0, 2**30))
    assert (tenths.broken_rows([10**9]), tenths.broken_rows([10**9 + 1])) == ([], [0])


def test_short_decimals_mean_what_they_say_at_any_size():
    balance = ga.Constrained([1, 1], rows=[[0.1, -0.3]], lower=0, upper=0, bounds=(0, 2**30))
    assert (balance.broken_rows([9 * 10**8, 3 * 10**8]), balance.broken_rows([9 * 10**8 + 1, 3 * 10**8])) == ([], [0])
    fine = ga.Constrained([1, 1], rows=[[1.0001, 1]], upper=2_000_100, bounds=(0, 2**30))
    assert (fine.broken_rows([10**6, 10**6]), fine.broken_rows([10**6 + 1, 10**6 - 1])) == ([], [0])
    thirds = ga.Constrained([1, 1], rows=[[0.3333333333, 0.5]], lower=1, upper=1, bounds=(0, 3))
    assert thirds.broken_rows([3, 0]) == []


@pytest.mark.parametrize(
    "given",
    [
        {"rows": [[2**53 + 1, -(2**53)]], "upper": 0},
        {"rows": [[2**53 + 1, 0.5]], "upper": 0},
        {"rows": [[2**70 + 1, 1]], "upper": 0},
        {"rows": sparse.csr_array([[2**53 + 1, 1]]), "upper": 0},
        {"rows": [[2**53, 1]], "upper": 2**53 + 1},
    ],
)
def test_a_row_that_floats_would_round_is_refused(given):
    with pytest.raises(ValueError, match="in the rows has more than 53 bits"):
        ga.Constrained([1, 1], **given)


def spoilt(kind, part, value):
    matrix = sparse.coo_array(np.triu(np.ones((3, 3)), 1)).asformat(kind)
    if kind == "lil":
        matrix.rows[0][0] = value
    else:
        getattr(matrix, part)[1 if part == "indptr" else 0] = value
    return matrix


@pytest.mark.parametrize("value", [7, 10**9, -1])
@pytest.mark.parametrize(
    ("kind", "part"),
    [("csr", "indices"), ("csr", "indptr"), ("csc", "indices"), ("bsr", "indices"), ("coo", "row"), ("lil", "rows")],
)
@pytest.mark.parametrize(
    "make",
    [
        ga.Ising,
        ga.Ising.from_qubo,
        ga.Ising.from_maxcut,
        lambda matrix: ga.Constrained([1, 1, 1], matrix),
        lambda matrix: ga.Constrained([1, 1, 1], rows=matrix, upper=1),
        lambda matrix: MasterEquation([0, 1, 2], matrix, 1.0),
    ],
)
def test_a_sparse_index_out_of_range_is_refused(make, kind, part, value):
    with pytest.raises(ValueError, match="is no sound sparse matrix"):
        make(spoilt(kind, part, value))
