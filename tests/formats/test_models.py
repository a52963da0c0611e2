"""LP, CNF, WCNF and QAPLIB files."""

import itertools

import numpy as np
import pytest

import gpuanneal as ga

LP = """\\ A remark
Maximize
 obj: 3 x[1,a] + 2 y + 5 + [ 2 x[1,a] * y - 4 n ^ 2 ] / 2 + 9 n
Subject To
 cap: 2 x[1,a] + y
   + n <= 4
 x[1,a] - y >= 0
Bounds
 -3 <= n <= 7
Binary
 x[1,a] y
General
 n
End
"""
CNF = "c A remark\np cnf 3 5\n1 -2 0\n2 3\n0 -1 0\n-3 -3 0\n1 -1 0\n"
OLD_WCNF = "p wcnf 3 4 99\n99 1 -2 0\n99 2 3 0\n4 -1 0\n7 -3 0\n"
NEW_WCNF = "c A remark\nh 1 -2 0\nh 2 3 0\n4 -1 0\n7 -3 0\n0 1 0\n"
QAP = "4\n\n0 1 2 3\n4 0 5 6\n7 8 0 9\n1 2 3 0\n\n1 9 8 7\n6 0 5 4\n3 2 0 1\n5 5 2 0\n"
MODELS = [LP, CNF, OLD_WCNF, NEW_WCNF, QAP]


def test_an_lp_file_keeps_its_names_and_its_sense(read):
    problem = read(LP)
    assert problem._row_labels == ("cap", "row 2")
    assert problem.labels == ("x[1,a]", "y", "n")
    assert ga.solve(problem, seed=1).problems[0].best == 18
    assert problem.value([1, 1, -3]) == 3 + 2 + 5 + 1 - 18 - 27
    assert problem.broken_rows([0, 1, 7]) == ["cap", "row 2"]


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        (CNF, "a.txt", [1, 1, 1, 2, 2, 2, 1, 2]),
        (CNF + "%\n0\n", "a.cnf", [1, 1, 1, 2, 2, 2, 1, 2]),
        (OLD_WCNF, "a.txt", [np.inf, 7, np.inf, np.inf, np.inf, 11, 4, 11]),
        (NEW_WCNF, "a.wcnf", [np.inf, 7, np.inf, np.inf, np.inf, 11, 4, 11]),
    ],
)
def test_a_clause_costs_its_weight(read, text, name, values):
    problem = read(text, name)
    assert list(problem.labels) == [1, 2, 3]
    assert problem.value(list(itertools.product((0, 1), repeat=3))).tolist() == values


def test_an_assignment_has_the_cost_of_its_permutation(read):
    problem = read(QAP)
    flows, distances = np.array(QAP.split()[1:], float).reshape(2, 4, 4)
    for order in itertools.permutations(range(4)):
        assert problem.value(np.eye(4)[list(order)].ravel()) == (flows * distances[np.ix_(order, order)]).sum()


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (LP.replace("General\n n\n", ""), "a.lp", "'n' is real"),
        (LP.replace(" -3 <= n <= 7\n", ""), "a.lp", "'n' is unbounded"),
        (LP.replace("+ n <=", "+ [ n * y ] <="), "a.lp", "line 6: the constraint 'cap' is quadratic"),
        (LP.replace("+ n <=", "+ n + 2 <="), "a.lp", "line 6, a constant on the left"),
        (LP.replace("- y >=", "2 y >="), "a.lp", "line 7: this is no sound LP"),
        (LP.replace("End", "SOS\n s: S1:: y:1 n:2\nEnd"), "a.lp", "SOS is not read"),
        (LP[:-4], "a.lp", "cut short"),
        (CNF.replace("3 5", "3 6"), "a.cnf", "promises 6 clauses"),
        (CNF.replace("2 3\n", "2 4\n"), "a.cnf", "line 4: a literal must be"),
        (NEW_WCNF + "3 1 2", "a.wcnf", "does not end in 0"),
        (NEW_WCNF.replace("4 -1", "-4 -1"), "a.wcnf", "line 4: a weight must be"),
        (QAP[:-3], "a.qap", "have 32 numbers, but the file has 31"),
    ],
)
def test_a_fault_is_named(read, text, name, words):
    with pytest.raises(ValueError, match=words):
        read(text, name)
