"""Files of terms and OPB, and writing every kind of problem."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.polynomials.cases import mixed_orders
from tests.support import dense_ising

PAIRS = {(0, 1): 2.0, (1, 2): -1e-7, (0, 3): 3.0}
MODEL = {"rows": [[1, 2, 0], [0.5, 0, -1]], "lower": [-np.inf, -4], "upper": [9, 2], "bounds": (-2, 5), "offset": -3}
PROBLEMS = {
    "terms": mixed_orders(9, 1, False),
    "named.txt": ga.Polynomial.from_hubo({("b", "a", "c[1]"): 0.1, ("d",): 0, (): -2}),
    "hubo.opb": ga.Polynomial.from_hubo({(0, 1, 2): -3, (1,): 2, (): 4}, labels=["x1", "x2", "x3", "x4"]),
    "ising": dense_ising(5),
    "offset": ga.Ising(PAIRS, offset=2),
    "qubo": ga.Ising.from_qubo(PAIRS),
    "maximised": ga.Ising.from_qubo(PAIRS, 1, maximize=True),
    "cut": ga.Ising.from_maxcut(PAIRS),
    "planted": ga.planted("wishart", 6, seed=1)[0],
    "xorsat": ga.planted("xorsat", 8, seed=1)[0],
    "model": ga.Constrained([1, 0, -2.5], {(0, 1): 2, (2, 2): -1}, labels=["a", "b", "c"], **MODEL),
    "points.tsp": ga.random_map(7, seed=1),
    "rounded": ga.TSP(100 * ga.random_map(7, seed=1).coordinates, metric="euc_2d"),
    "one-way": ga.TSP.from_matrix(np.random.default_rng(1).integers(1, 99, (5, 5))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_comes_back_with_its_values(name, tmp_path):
    problem = PROBLEMS[name]
    ga.write(problem, tmp_path / name)
    found = ga.read(tmp_path / name)
    states = ga.anneal(problem, steps=1, replicas=30, schedule=1e-9, polish=False, seed=1).final_states
    assert found.value(states) == pytest.approx(problem.value(states), rel=1e-14) and found.known == problem.known
    assert found.objective == problem.objective and (
        isinstance(problem.labels, range) or found.labels == problem.labels
    )


def test_dimod_reads_our_coo(tmp_path):
    coo = pytest.importorskip("dimod.serialization.coo")
    ga.write(problem := ga.Ising(PAIRS, 0.5), tmp_path / "a.coo")
    assert coo.loads((tmp_path / "a.coo").read_text()) == problem.to_dimod()


def test_what_a_format_cannot_hold_is_named(tmp_path):
    with pytest.raises(ValueError, match="has spins; write it as terms"):
        ga.write(PROBLEMS["terms"], tmp_path / "a.opb")
    with pytest.warns(RuntimeWarning, match="cannot hold the labels"):
        ga.write(ga.Polynomial({("a b", "#c", 3): 1}), tmp_path / "a")
    assert ga.read(tmp_path / "a").terms == {(0, 1, 2): 1}


def test_rows_keep_their_labels(tmp_path):
    ga.write(ga.Constrained([1, 0, 2], row_labels=["max_load", "balance"], **MODEL), tmp_path / "a.lp")
    assert ga.read(tmp_path / "a.lp").core.row_labels == ("max_load", "balance", "balance_upper")


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (ga.Constrained([1, 0, 2], row_labels=["the load", "b"], **MODEL), "a.lp"),
        (ga.Ising(PAIRS, labels=range(1, 5)), "a.coo"),
        (ga.TSP([[0, 0], [3, 0], [3, 4]], labels=["a", "b", "c"]), "a.txt"),
    ],
)
def test_no_label_is_lost_in_silence(problem, name, tmp_path):
    with pytest.warns(RuntimeWarning, match="cannot hold the (row )?labels"):
        ga.write(problem, tmp_path / name)


@pytest.mark.parametrize("name", ["model.mps", "model.lp.gz", "model.NPZ"])
def test_an_ending_that_promises_another_format_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="another ending, for lp"):
        ga.write(ga.Constrained([1, 2], rows=[[1, 1]], lower=1), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_opb_with_negations_and_with_rows(tmp_path):
    (tmp_path / "a.opb").write_text("* a remark\nmin: +2 x1 ~x2 x10 -1 x2\n +3 x1 ~x1 ;\n")
    assert ga.read(tmp_path / "a.opb").terms == {("x2",): -1, ("x1", "x10"): 2, ("x1", "x2", "x10"): -2}
    (tmp_path / "b").write_text("* #variable= 2 #constraint= 1\nmin: -2 x1 x2 -1 x2;\n+1 ~x1 +1 ~x2 >= 1;\n")
    assert ga.solve(ga.read(tmp_path / "b")).problems[0].answer == {"x1": 0, "x2": 1}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.terms", "0 1 2 1.0", "terms needs a line `# vartype"),
        ("a.terms", "# vartype=SPIN\n0 1 2 nan", "line 2: 'nan' is not a finite"),
        ("a.terms", "# vartype=SPIN\n0.5 1 2 3", "line 2: '0.5' is no variable"),
        ("a.terms", "# vartype=SPIN\n0 1 2 3\n0 l 2 3", "line 3: 'l' is no whole number"),
        ("a.terms", "# vartype=SPIN\n" + " ".join(map(str, range(70))), "line 2: .*the limit is 64"),
        ("a.opb", "min: +1 x1\n+2 x2", "does not end in ;"),
        ("a.opb", "min: +1 x1\n+2,5 x2;", "line 2: '\\+2,5' is not a finite"),
        ("a.opb", "min: +1 x1;\n+1 x1 x2 >= 1;", "line 2: a constraint has a product"),
        ("a.opb", "min: +1 x1 x2 x3;\n+1 x1 >= 1;", "must be quadratic"),
        ("a.opb", "min: +1 x1-x2;", "line 1: '-' does not fit"),
        ("a.opb", "min: +1 000 x1;", "line 1: '000' does not fit"),
        ("a.opb", "min: +7x x1;", "line 1: '\\+7x' is not a finite"),
        ("a.opb", "min: +1 x1;\n+1 x1 >= 1\n+1 x1 >= 1;", "line 3: '\\+1' does not fit"),
        ("a.opb", f"min: +1 x1;\n+{2**53} ~x1 +1 ~x2 >= 0;", "line 2: weights .* more than 53 bits"),
        ("a.opb", "* #variable= 1\nmin: +1 x1 xl;\n", "promises 1 variables"),
        ("a.opb", "* #variable= 1 #constraint= 2\nmin: +1 x1;\n", "promises 2 constraints"),
    ],
)
def test_a_bad_line_is_named(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        ga.read(tmp_path / name)
