"""LP, MPS, CNF, WCNF and QAPLIB files."""

import gzip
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
MPS = """NAME plan
ROWS
 N worth
 L room
COLUMNS
 M 'MARKER' 'INTORG'
 x worth 3 room 2
 y worth 4 room 3
 M 'MARKER' 'INTEND'
RHS
 R room 7
BOUNDS
 UP B x 5
 UP B y 5
ENDATA
"""
FIXED_MPS = """NAME          plan
OBJSENSE
    MAX
ROWS
 N  worth
 L  the room
COLUMNS
    M         'MARKER'                 'INTORG'
    item 1    worth              3.0   the room           2.0
    M         'MARKER'                 'INTEND'
RHS
    R         the room           7.0
BOUNDS
 UP B         item 1             5.0
ENDATA
"""
TWO_OBJECTIVES = (
    MPS.replace("ROWS", "OBJSENSE MAX\nROWS")
    .replace("COLUMNS", " N count\nCOLUMNS")
    .replace(" y w", " x count 1\n y w")
)
KNAPSACK = "Maximize\n obj: 3 x + 4 y + 5 z\nSubject To\n cap: 2 x + 3 y + 4 z <= 5\nBinary\n x y z\nEnd\n"
MODELS = [LP, MPS, FIXED_MPS, CNF, OLD_WCNF, NEW_WCNF, QAP]


def test_an_lp_file_keeps_its_names_and_its_sense(read):
    problem = read(LP)
    assert problem.core.row_labels == ("cap", "row 2")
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
        ("Minimize\n n\nSubject To\n n >= 3\nGeneral\n n\nEnd\n", "a.lp", "'n' is unbounded"),
        (LP.replace("+ n <=", "+ [ n * y ] <="), "a.lp", "line 6, column 6, .*quadratic constraints"),
        (LP.replace("+ n <=", "+ n + 2 <="), "a.lp", "line 6, column 8, .*a constant on the left"),
        (LP.replace("- y >=", "2 y >="), "a.lp", r"line 7, column 9, in 'x\[1,a\] 2 y >= 0': .*expected `\+` or `-`"),
        (LP.replace("End", "SOS\n s: S1:: y:1 n:2\nEnd"), "a.lp", "line 14, .*SOS constraints are not supported"),
        (LP.replace("End", "Semi-Continuous n\nEnd"), "a.lp", "'n' is semi-integer"),
        (LP.replace("2 x[1,a] + y", "1e-15 x[1,a] + y"), "a.lp", "would change the model"),
        (LP[:-4], "a.lp", "must finish with the keyword `end`"),
        (MPS.replace(" y worth 4 room 3", " y worth 4 rom 3"), "a.mps", 'would change the model.*"rom"'),
        (MPS.replace("INTORG", "INTEND"), "a.mps", "HiGHS says"),
        (MPS.replace(" M 'MARKER' 'INTORG'\n", "").replace(" M 'MARKER' 'INTEND'\n", ""), "a.mps", "real.*INTORG"),
        (MPS + " UP B x 1\n", "a.mps", "line 16: 'UP B x 1' comes after ENDATA"),
        (MPS + "RHS\n", "a.mps", "line 16: 'RHS' comes after ENDATA"),
        (MPS.replace("ROWS", "OBJSENSE\n -1\nROWS"), "a.mps", "line 3: OBJSENSE must be MAX or MIN"),
        (MPS.replace("ROWS", "OBJSENCE\n MAX\nROWS"), "a.mps", "line 2: 'OBJSENCE' is no section"),
        (MPS.replace("ROWS", "OBJNAME room\nROWS"), "a.mps", "line 2: OBJNAME is 'room', which is no row of type N"),
        (MPS.replace("3 room 2", "3 room"), "a.mps", "line 7: 'room' has no value"),
        (MPS.replace("room 7", "room 7 worth"), "a.mps", "line 11: 'worth' has no value"),
        (MPS.replace(" y ", " name "), "a.mps", "line 8: 'name' is a keyword"),
        (MPS.replace("UP B y 5", "FX B z 0"), "a.mps", "line 14: 'FX B z 0' bounds no variable"),
        (MPS.replace("B y", "C y"), "a.mps", "line 14: BOUNDS has two sets"),
        (MPS.replace(" L room", " L room\n G room"), "a.mps", "the same name"),
        (FIXED_MPS.replace(" UP", " XX"), "a.mps", 'line 14: .*of type "XX"'),
        (KNAPSACK.replace("Binary", "Bounds\n y <= 5\nBinary"), "a.lp", "line 8: 'y' is binary, but has wider bounds"),
        (NEW_WCNF.replace("4 -1 0", "4 -1 #2 0"), "a.wcnf", "line 4: '#2' is not a number"),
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


def best(problem):
    return ga.solve(problem, seed=1).problems[0].best


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (" cap:", "\\* a comment ends with its line\n cap:", 7),
        ("Binary", "\\* variables *\\\nBinary", 7),
        (" cap:", " ignored:", 7),
        ("Binary", "Lazy Constraints\n lazy: x + y <= 1\nBinary", 5),
        ("Binary", "User Cuts\n cut: x + y <= 1\nLazy Constraints 2\n lazy: z + y <= 1\nBinary", 7),
        ("End", "SOS\n\\ none\nEnd", 7),
        ("End", "Semi-continuous\nEnd", 7),
    ],
)
def test_what_other_solvers_write_in_an_lp_file(read, old, new, expected):
    assert best(read(KNAPSACK.replace(old, new))) == expected


def test_an_index_may_hold_any_sign(read):
    problem = read(KNAPSACK.replace(" x", " x[-1]").replace(" y", " y[i+1,a:b][2]"))
    assert problem.labels == ("x[-1]", "y[i+1,a:b][2]", "z") and best(problem) == 7


def test_a_variable_that_a_row_repeats_adds_up(read):
    assert read(KNAPSACK.replace("2 x +", "x + 2 x +")).broken_rows([1, 1, 0]) == ["cap"]


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        (MPS, "a.txt", 0),
        ("*SENSE:Maximize\n" + MPS, "a.mps", 10),
        (MPS.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS"), "a.mps", 10),
        ("*SENSE:Maximize\n" + MPS.replace("ROWS", "OBJSENSE\n MIN\nROWS"), "a.mps", 0),
        (gzip.compress(MPS.replace("ROWS", "OBJSENSE\n MAX\nROWS").encode()), "a.mps.gz", 10),
        (MPS.replace("ROWS", "OBJSENSE\n* profit\n MAX\nROWS"), "a.mps", 10),
        (MPS.replace("ROWS", "  objsense\n    Maximize  * profit\nROWS"), "a.mps", 10),
        (MPS.replace("RHS\n", "OBJSENSE MAX\nRHS\n"), "a.mps", 10),
        ("* OBJSENSE MAX\n" + MPS, "a.mps", 0),
        (TWO_OBJECTIVES, "a.mps", 10),
        (TWO_OBJECTIVES.replace("ROWS", "OBJNAME\n count\nROWS"), "a.mps", 3),
        (TWO_OBJECTIVES.replace("ROWS", "OBJNAME worth\nROWS"), "a.mps", 10),
        (FIXED_MPS, "a.mps", 9),
        (FIXED_MPS.replace(" UP", " UI").replace("5.0", "2.0"), "a.mps", 6),
        (MPS.replace("ROWS", "OBJSENSE MAX\nROWS").replace(" R room", " room").replace("UP B", "UP"), "a.mps", 10),
        (MPS.replace("ROWS", "OBJSENSE MAX\nROWS").replace("UP B x 5", "BV B x"), "a.mps", 8),
    ],
)
def test_an_mps_file_keeps_its_sense(read, content, name, expected):
    assert best(read(content, name)) == expected


def test_the_lazy_rows_of_an_mps_file_are_rows(read):
    assert read(MPS.replace(" L room", "LAZYCONS\n L room")).core.row_labels == ("room",)


def test_miplib_is_read_with_its_published_sizes(data):
    for name, size, rows in (("p0033", 33, 16), ("gt2", 188, 29), ("lseu", 89, 28)):
        problem = ga.read(data / f"miplib/{name}.mps.gz")
        assert (problem.size, len(problem.core.row_labels)) == (size, rows)


def test_a_weight_just_below_a_huge_top_is_soft(read):
    top = 2**63 - 1
    with pytest.raises(ValueError, match=r"line 3: the soft weights add up to 2\^53 or more"):
        read(f"p wcnf 1 2 {top}\n{top} 1 0\n{top - 1} -1 0\n")
    assert read(f"p wcnf 1 2 {top}\n{top} 1 0\n3 -1 0\n").value([[0], [1]]).tolist() == [np.inf, 3]


@pytest.mark.parametrize("number", [str(2**53 + 1), f"{2**53 + 1}.0", "1e-400"])
@pytest.mark.parametrize(
    ("template", "name", "line"),
    [
        (KNAPSACK.replace("4 z", "{} z"), "a.lp", 4),
        (KNAPSACK.replace("+ 4 y", "-{}y"), "a.lp", 2),
        (MPS.replace("room 3", "room {}"), "a.mps", 8),
        (MPS.replace("room 7", "room {}"), "a.mps", 11),
        ("min: +1 x1 ;\n-{} x1 >= -3 ;", "a.opb", 2),
        ("# vartype=SPIN\na b {}", "a.terms", 2),
        ("1\n1\n{}", "a.qap", 3),
    ],
)
def test_a_number_that_no_float_holds_is_refused(read, template, name, line, number):
    read(template.format(2**53), name)
    with pytest.raises(ValueError, match=f"line {line}: .*(more than 53 bits|too small for a float)"):
        read(template.format(number), name)


def test_long_digits_that_are_no_coefficient_are_kept(read):
    huge = str(2**63 - 1)
    assert best(read(f"\\ job {huge}\n" + LP.replace("<= 7", f"<= {huge}"))) == 18
    assert read(MPS.replace(" y ", f" {huge} ")).labels == ("x", huge)


@pytest.mark.parametrize("objective", ["-1 x1-2 x2 -3 x3 ;", "-1x1-2x2-3x3;", "- 1 x1\n- 2 x2 -3 x3; * a remark"])
def test_opb_needs_no_spaces(read, objective):
    assert read("min:" + objective, "a.opb").terms == {("x1",): -1, ("x2",): -2, ("x3",): -3}


def test_opb_has_the_values_of_its_statements(read):
    rng = np.random.default_rng(1)

    def terms(order):
        return [(rng.integers(-4, 5), rng.integers(0, 8, rng.integers(order + 1))) for _ in range(4)]

    def written(own):
        return " ".join(f"{w:+d} " + " ".join(f"{'~' * (i // 4)}x{i % 4}" for i in ids) for w, ids in own)

    def total(own, state):
        return sum(w * np.array([*state, *(1 - state)])[ids].prod() for w, ids in own)

    for relation, holds in [(">=", np.greater_equal), ("<=", np.less_equal), ("=", np.equal)] * 10:
        objective, rows = terms(2), [terms(1), terms(1)]
        content = f"min: 0 x0 0 x1 0 x2 0 x3 {written(objective)};" + "".join(f"{written(r)}{relation}1;" for r in rows)
        states = np.array(list(itertools.product((0, 1), repeat=4)))
        expected = [total(objective, s) if all(holds(total(r, s), 1) for r in rows) else np.inf for s in states]
        assert read(content, "a.opb").value(states).tolist() == expected


def test_negations_are_counted_before_they_are_multiplied_out(read):
    products = (" ".join(["+1", *(f"~x{first + step}" for step in range(12))]) for first in range(3000))
    with pytest.raises(ValueError, match=r"line 171: with each ~x multiplied out .* the limit"):
        read("min: " + "\n".join(products) + ";", "a.opb")


@pytest.mark.parametrize("head", ["4 1234", "4 1200 1234"])
def test_an_assignment_with_its_optimum_is_recognised(read, head):
    assert read(head + QAP[1:]).value(np.eye(4).ravel()) == read(QAP).value(np.eye(4).ravel())
