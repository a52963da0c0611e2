"""Any problem, in any spelling, is read as itself; and any damage gives a problem or an error that names the file."""

import csv
import gzip
import io
import lzma
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpuanneal as ga
from gpuanneal.formats.hints import FORMATS
from tests.formats.test_maps import GPX, TABLE
from tests.formats.test_models import MODELS
from tests.formats.test_other_tools import TEXTS, zipped
from tests.formats.test_read import EXPLICIT, MAP, MATRIX
from tests.formats.test_tables import npy, workbook

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
values = st.integers(-(10**6), 10**6).map(lambda n: n / 16) | st.floats(-1e9, 1e9).filter(lambda x: abs(x) > 1e-9)
names = (
    st.text("abcXYZéß $=[]'\",;", min_size=1, max_size=8)
    .filter(lambda name: sum(map(name.count, "éß")) < 3)  # More would look like another code page, which is refused.
    .map(lambda name: "n" + name.strip() + "z")
)


@st.composite
def spellings(draw):
    """A function from rows of cells to a file's bytes."""
    delimiter, is_comma = draw(st.sampled_from(" \t,;")), draw(st.booleans())
    quoting, style = (
        draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        draw(st.sampled_from(["{!r}", "{:.17E}"])),
    )
    ending, encoding = (
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
    )
    title, gap, is_padded, is_cut, is_packed = (draw(st.booleans()) for _ in range(5))

    def cell(value):
        if not isinstance(value, float):
            return value
        text = style.format(value)
        return (text + "0" * (len(text.partition(".")[2]) == 3)).replace(".", "," if is_comma else ".")

    def spell(rows):
        width = max(map(len, rows)) if is_padded and delimiter != " " else 0
        rows = [["Our data from 2024"]] * title + [*rows[:1], *[[], ["# a remark"]] * gap, *rows[1:]]
        text = io.StringIO()
        for row in rows:
            if row[:1] and str(row[0]).startswith("#"):
                text.write(row[0] + ending)
            else:
                cells = [*map(cell, row), *[""] * (width - len(row))]
                csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerow(cells)
        data = text.getvalue().removesuffix(ending * is_cut).encode(encoding)
        return gzip.compress(data) if is_packed else data

    return spell


@seeded
@given(
    edges=st.dictionaries(st.tuples(st.integers(0, 4), st.integers(5, 9)), values.filter(bool), min_size=1),
    format=st.sampled_from(["ising", "maxcut", "qubo", "qbsolv", "coo"]),
    order=st.none() | st.permutations(range(4)),
    spell=spellings(),
)
def test_edge_lists(read, edges, format, order, spell):
    first = int(format in ("maxcut", "qubo"))
    rows = [[i + first, j + first, value] for (i, j), value in edges.items()]
    if order:
        rows = [
            [row[place] for place in order] for row in [["I", "J", "Weight", "note"], *([*row, "ok"] for row in rows)]
        ]
    heads = {"ising": [], "qbsolv": [["p", "qubo", 0, 10, 0, len(edges)]], "coo": [["# vartype=SPIN"]]}
    problem = read(spell(heads.get(format, [[10, len(edges)]]) + rows), format=format, first_index=first)
    factor = {"ising": 1, "maxcut": -0.5, "qubo": -0.5, "qbsolv": -0.25, "coo": -1}[format]
    assert dict(zip(map(tuple, problem.edges.tolist()), problem.couplings / factor, strict=True)) == edges


@seeded
@given(
    cities=st.lists(st.tuples(names, values, values), min_size=1), order=st.permutations(range(4)), spell=spellings()
)
def test_points(read, cities, order, spell):
    rows = [["NAME", "x", "Y", "demand"], *([*city, 7] for city in cities)]
    found = read(spell([[row[place] for place in order] for row in rows]))
    assert list(zip(found.labels, *found.coordinates.T, strict=True)) == cities


@seeded
@given(st.lists(names, min_size=3, max_size=6, unique=True), st.data(), spellings())
def test_matrices(read, labels, data, spell):
    size = len(labels)
    matrix = np.abs(
        np.triu(np.reshape(data.draw(st.lists(values, min_size=size**2, max_size=size**2)), (size, size)), 1)
    )
    matrix, order = matrix + matrix.T, data.draw(st.permutations(range(size)))
    rows = [
        ["km", *(labels[i] for i in order)],
        *([n, *row] for n, row in zip(labels, matrix[:, order].tolist(), strict=True)),
    ]
    found = read(spell(rows), zeros="free")
    assert found.labels == tuple(labels) and np.array_equal(found.core.geometry.matrix, matrix)


@seeded
@given(points=st.lists(st.tuples(values, values), min_size=1), spell=spellings())
def test_tsplib(read, points, spell):
    head = [["NAME:", "tiny"], ["dimension", ":", len(points)], ["EDGE_WEIGHT_TYPE : EUC_2D"], ["NODE_COORD_SECTION"]]
    found = read(spell([*head, *([number, *point] for number, point in enumerate(points, 1)), ["EOF"]]))
    assert (found.name, found.metric, found.coordinates.tolist()) == ("tiny", "euc_2d", list(map(list, points)))


@seeded
@given(
    places=st.lists(names, min_size=4, max_size=6, unique_by=lambda name: "".join(name.casefold().split())),
    lengths=st.lists(st.integers(16, 10**6).map(lambda n: n / 16) | st.just("inf"), min_size=36, max_size=36),
    as_pairs=st.booleans(),
    spell=spellings(),
)
def test_one_way_roads(read, places, lengths, as_pairs, spell):
    size = len(places)
    table = [[0.0 if i == j else 7.0 if not i * j else lengths[i * size + j] for j in range(size)] for i in range(size)]
    rows = [["stop", *places], *([name, *row] for name, row in zip(places, table, strict=True))]
    if as_pairs:
        pairs = ([a, b, table[i][j]] for i, a in enumerate(places) for j, b in enumerate(places) if i != j)
        rows = [["From", "To", "Distance"], *pairs]
    found = read(spell(rows))
    assert list(found.labels) == places and (found.core.geometry.matrix == np.array(table, float)).all()


SAMPLES = [
    *(text.encode() for text in (*MODELS, GPX, TABLE)),
    *(
        text.encode()
        for text in (MAP, EXPLICIT.format("UPPER_ROW", "1 2 3\n4 5 6"), "3 2\n1 2 5\n2 3 -1\n", "0 1 2.5\n0 2 1\n")
    ),
    b'Title\nname;lat;lon\n"a b";1,5;2\nc;3;4\n',
    b"a b 1 2\nc 3 4\n",
    b",A,B,C\nA,0,1,2\nB,1,0,3\nC,2,3,0\n",
    b"4\n0\n1 0\n2 8 0\n4 16 32 0\n",
    b"c x\np qubo 0 3 1 1\n0 0 1\n1 2 -1\n",
    b"# vartype=SPIN\nsource\ttarget\tweight\na\tb\t1\n",
    *(text.encode() for text in TEXTS),
    lzma.compress(TEXTS[0].encode()),
    zipped(TEXTS[1]),
    npy(MATRIX),
    workbook(s=[["x", "y"], [0, 1], [2, 3]]),
]
JUNK = [
    b"",
    b"\n",
    b" ",
    b"\t",
    b"-",
    b"e",
    b":",
    b"#",
    b"9",
    b".",
    b",",
    b";",
    b'"',
    b"\xc3\xa9",
    b"\xff",
    b"nan",
    b"inf",
    b"EOF",
    b"1e400",
    b"x",
]


def damaged(sample, edits):
    for share, length, junk in edits:
        start = int(share * len(sample))
        sample = sample[:start] + junk + sample[start + length :]
    return sample


@settings(seeded, max_examples=200)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 10_000]), st.sampled_from(JUNK)), max_size=4),
    format=st.none() | st.sampled_from(FORMATS),
)
def test_any_damage_gives_a_problem_or_an_error_that_names_the_file(read, sample, edits, format):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*problem.txt")
        try:
            assert isinstance(read(damaged(sample, edits), format=format), ga.Ising | ga.TSP | ga.Constrained)
        except ValueError as error:
            assert "problem.txt" in str(error)


@pytest.mark.parametrize("delimiter", [" ", ";"])
def test_a_file_of_many_chunks_reads_and_reports_as_a_small_one(read, monkeypatch, delimiter):
    monkeypatch.setattr(ga.formats.cells, "_CHUNK", 50)
    lines = [delimiter.join(["0", str(j), "0.5"]) for j in range(1, 100)]
    lines[40:40] = ["# a remark", ""]
    assert read("\n".join(lines)).couplings.tolist() == [0.5] * 99
    lines[70] = delimiter.join(["0", "-1", "0.5"])
    with pytest.raises(ValueError, match="line 71: variable -1"):
        read("\n".join(lines))


def test_every_number_has_the_bits_that_python_gives_it(read):
    random = np.random.default_rng(1)
    numbers = (random.normal(size=600) * 10.0 ** random.integers(-40, 40, 600)).tolist()
    words = [style.format(x) for x in numbers for style in ("{!r}", "{:.18e}", "{:.30f}", "{:.5E}")]
    for more in ([], ["9007199254740994", "1e-320", "0.1e-300"], ["1e23", "0." + "3" * 400]):
        found = read("x y\n" + "\n".join(f"{word} 0" for word in words + more)).coordinates[:, 0]
        assert found.tolist() == list(map(float, words + more))


def test_edges_whose_ends_are_too_large_to_sort_with_their_lines():
    keys = np.array([5 << 59, 3, 1 << 61])
    assert ga.formats.edges._sort(keys, 62).tolist() == [1, 2, 0] and keys.tolist() == [3, 1 << 61, 5 << 59]
