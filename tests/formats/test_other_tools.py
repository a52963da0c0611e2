"""Files from other tools: roads, graphs, squares and positions. Each test has the right value."""

import bz2
import csv
import io
import json
import lzma
import math
import unicodedata
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from scipy import io as scipy_io
from scipy import sparse

import gpuanneal as ga

ROADS = ",A,B,C,D\nA,0,1,9,\nB,8,0,2,inf\nC,9,7,0,3\nD,4,n/a,6,0\n"
PAIRS = "origin,destination,time_s,distance_m\nA,B,5,1\nB,C,5,2\nC,D,5,3\nD,A,5,4\nA,C,1,9\nB,D,1,9\n"
DIMACS = "c a square with a diagonal\np edge 5 5\ne 1 2\ne 2 3\ne 3 4\ne 4 1\ne 1 3\n"
SNAP = "# Nodes: 4 Edges: 5\n10\t20\n20\t30\n30\t40\n40\t10\n10\t30\n30\t10\n"
MARKET = "%%MatrixMarket matrix coordinate pattern symmetric\n% note\n4 4 5\n2 1\n3 2\n4 3\n4 1\n3 1\n"
SERVER = "type: gauss\nsize: 2\nname: two by two\n\n1 2 0.5\n2 3 -1.5\n3 1 2.0\n"
SQUARE = ",a,b,c,d\na,-1,2,,\nb,,-2,,1\nc,,,3,-5\nd,,,,1\n"
CORNERS = [(10.6, 59.9), (10.9, 59.9), (10.9, 60.0), (10.6, 60.0)]
POINTS = [
    {"properties": {"name": f"s{n}"}, "geometry": {"type": "Point", "coordinates": c}} for n, c in enumerate(CORNERS)
]
POSITIONS = {
    "prefix": "stop_name,stop_lon,stop_lat\n" + "".join(f"s{n},{x},{y}\n" for n, (x, y) in enumerate(CORNERS)),
    "camel": "name;homeLat;homeLng\n" + "".join(f"s{n};{y};{x}\n" for n, (x, y) in enumerate(CORNERS)),
    "cell": "name,where\n" + "".join(f's{n},"({y}, {x})"\n' for n, (x, y) in enumerate(CORNERS)),
    "cell, turned": "name\tlon/lat\n" + "".join(f"s{n}\t{x},{y}\n" for n, (x, y) in enumerate(CORNERS)),
    "wkt": "geometry,name\n" + "".join(f"POINT ({x} {y}),s{n}\n" for n, (x, y) in enumerate(CORNERS)),
    "geojson": json.dumps({"type": "FeatureCollection", "features": POINTS}, indent=1),
}
TEXTS = [ROADS, PAIRS, DIMACS, SNAP, MARKET, SERVER, SQUARE, *POSITIONS.values()]


@pytest.fixture
def read(tmp_path):
    def of(content, name="input.txt", **hints):
        (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ga.read(path, **hints)

    return of


@pytest.fixture(autouse=True)
def no_stray_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


def best(problem):
    return ga.solve(problem, seed=1).problems[0].best


def test_one_way_and_missing_roads_are_read_and_announced(read):
    problem = read(ROADS)
    assert problem.value([[0, 1, 2, 3], [0, 3, 2, 1], [0, 1, 3, 2]]).tolist() == [10, math.inf, math.inf]
    assert "asymmetric in 4 of 6 pairs, as 'A' to 'B' is 1 and back 8; 3 missing roads" in problem.core.origin[1]
    with pytest.raises(ValueError, match="line 3: this row has 3 of 4 cells"):
        read(ROADS.replace("2,inf", "2"))


def test_pairs_take_the_distance_or_the_column_that_is_named(read):
    assert (best(read(PAIRS)), best(read(PAIRS, distance="TIME_S"))) == (10, 12)
    assert best(read(PAIRS.replace("A,B,5,1\n", ""))) == 24
    assert read(PAIRS, mirrored="never").value([3, 2, 1, 0]) == math.inf
    assert read(PAIRS + "B,A,5,30\n", mirrored="once").value([[0, 1, 2, 3], [3, 2, 1, 0]]).tolist() == [10, 39]


def test_marks_of_thousands_are_no_position(read):
    assert read(";A;B\nA;0;1.234,5\nB;1 234,5;0\n").value([0, 1]) == 2469


def test_advice_about_pairs_leads_to_the_route(read):
    unknown = PAIRS.replace("origin,destination,time_s,distance_m", "van,naar,tijd,afstand")
    with pytest.raises(ValueError, match="--format pairs for a route"):
        read(unknown)
    with pytest.raises(ValueError, match=r"name it with --distance, from 'tijd', 'afstand'$"):
        read(unknown, format="pairs")
    assert best(read(unknown, format="pairs", distance="afstand")) == 10


@pytest.mark.parametrize(("content", "size"), [(DIMACS, 5), (SNAP, 4), (MARKET, 4)])
def test_a_bare_graph_needs_an_objective(read, content, size):
    with pytest.raises(ValueError, match="has no objective; say what to solve with --format maxcut"):
        read(content)
    problem = read(content, format="maxcut")
    assert (problem.size, best(problem), best(read(content, format="ising"))) == (size, 4, -5)


@pytest.mark.parametrize("before", ["% exported\n%%", "%%"])
@pytest.mark.parametrize("after", ["", " from a survey"])
def test_remarks_around_a_matrix_market_banner_do_not_make_its_size_an_entry(read, before, after):
    problem = read(f"{before}MatrixMarket matrix coordinate real symmetric{after}\n2 2 1\n2 1 1.5\n", format="ising")
    assert (problem.couplings.tolist(), problem.fields.tolist()) == ([1.5], [0, 0])


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_matrix_market_files_are_read_as_scipy_writes_them(read, dense, symmetry):
    q = np.random.default_rng(1).integers(-2, 3, (5, 5)) / 4
    q = q + q.T if symmetry == "symmetric" else q
    scipy_io.mmwrite(file := io.BytesIO(), q if dense else sparse.coo_array(q), symmetry=symmetry)
    states = np.indices((2,) * 5).reshape(5, -1).T
    assert (read(file.getvalue(), format="qubo").value(states) == np.einsum("si,ij,sj->s", states, q, states)).all()


def test_the_spin_glass_servers_files_count_from_one(read):
    problem = read(SERVER)
    assert (problem.name, problem.labels, best(problem)) == ("two by two", range(1, 5), -3)
    body = "3 3\n" + SERVER.partition("\n\n")[2]
    assert best(read(body, "a.sg")) == best(read(body, format="ising")) == -3


@pytest.mark.parametrize(
    "content", [SQUARE, "-1 2 0 0\n0 -2 0 1\n0 0 3 -5\n0 0 0 1\n", "4\n-1;2;0;0\n0;-2;0;1\n0;0;3;-5\n0;0;0;1"]
)
def test_a_dense_q_or_j(read, content):
    assert read(content, format="qubo").value([[1, 1, 1, 1], [1, 0, 1, 1]]).tolist() == [-1, -2]
    problem = read(content, format="ising")
    assert (problem.fields.tolist(), problem.couplings.tolist()) == ([-1, -2, 3, 1], [2, 1, -5])


@pytest.mark.parametrize("kind", POSITIONS)
def test_latitudes_and_longitudes_in_any_dress(read, kind):
    problem = read(POSITIONS[kind])
    assert problem.value(range(4)) == pytest.approx(55.648, abs=1e-3) and problem.labels == ("s0", "s1", "s2", "s3")


def test_a_damaged_or_foreign_position_is_named(read):
    with pytest.raises(ValueError, match="line 2: expected a position like the others"):
        read(POSITIONS["wkt"].replace("POINT (10.6 59.9)", "POINT EMPTY"))
    with pytest.raises(ValueError, match="point 1: it is 'LineString'"):
        read(POSITIONS["geojson"].replace('"Point"', '"LineString"'))
    with pytest.raises(ValueError, match="for x and y in a plane, say --metric euclidean"):
        read(planar := "WKT\nPOINT (0 0)\nPOINT (300 400)\n")
    assert read(planar, metric="euclidean").value([0, 1]) == 1000


@pytest.mark.parametrize(("kind", "length"), [("EXACT_2D", 0.5), ("GEOM", 2 * int(6378388 * math.radians(0.25) + 1))])
def test_more_of_tsplibs_weight_types(read, kind, length):
    problem = read(f"DIMENSION: 2\nEDGE_WEIGHT_TYPE: {kind}\nNODE_COORD_SECTION\n1 0 10.5\n2 0 10.75\n")
    assert problem.value([0, 1]) == length


@pytest.mark.parametrize(
    "content", ["<?xml version='1.0'?>\n<kml>\n1 2\n3 4", "*Vertices 3\n1 2\n2 3\n", "p max 3 2\na 1 2\n"]
)
def test_a_banner_of_something_else_is_never_taken_for_cities(read, content):
    with pytest.raises(ValueError, match="which gpuanneal does not read"):
        read(content)


def zipped(content, *names):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ("folder/roads.csv", "__MACOSX/._roads.csv"):
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [lzma.compress, bz2.compress, zipped])
def test_packed_files_have_the_limits_of_gzip(read, pack, monkeypatch):
    packed = pack(ROADS.encode())
    assert best(read(packed)) == 10
    with pytest.raises(ValueError, match=r"damaged|no sound"):
        read(packed[:60] + bytes(5) + packed[65:])
    monkeypatch.setattr("gpuanneal.limits.ALWAYS_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to over 200 times"):
        read(pack(b"0 1 1\n" * 500_000))


def test_a_zip_of_several_files_is_refused(read):
    with pytest.raises(ValueError, match="has 2 files"):
        read(zipped(ROADS, "a.csv", "b.csv"))


def test_names_that_only_look_different_to_a_program_are_one(read):
    other = unicodedata.normalize("NFD", "Café\u00a0Nord")
    assert read(f"source, target, weight\nCafé Nord, Stop 2, 1\nStop 2, Stop 3, 1\nStop 3, {other}, 1\n").size == 3
    assert read(ROADS.replace(",A,", ",Café Nord,").replace("A,0", f"{other},0")).value(range(4)) == 10
    with pytest.raises(ValueError, match="line 2: 'n/a' is not a number"):
        read("source,target,weight\nA,B,n/a\nA,C,1\nA,D,1\nB,C,1\n")


def test_formulas_of_every_kind_give_their_saved_values(read):
    book = openpyxl.Workbook()
    for row in (["source", "target", "weight"], [None, "b", 1], [1.234, 1.5, 2], [1.5, "a", 4], ["=IF(0,1)"] * 3):
        book.active.append(row)
    book.active["A2"] = ArrayFormula("A2:A2", "=SORT(Z1)")
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as written, zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name in written.namelist():
            text = written.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for cell in ("A2", "A5", "B5", "C5"):
                text = text.replace(f'<c r="{cell}">', f'<c r="{cell}" t="str">')
            archive.writestr(name, text.replace("SORT(Z1)</f><v/>", "SORT(Z1)</f><v>a</v>"))
    assert read(saved.getvalue(), format="maxcut").labels == ("a", "b", "1.234", "1.5")


def test_the_command_writes_a_route_with_the_files_other_columns(run, tmp_path):
    (tmp_path / "a.csv").write_text(
        "City,Address,x,y,stop\nOslo,1 Road,0,0,=1\nOslo,2 Road,-5,0,b\nMoss,3 Road,1,0,c\n"
    )
    status, out, _ = run("solve a.csv --open --csv b.csv --plot b.png --first", "2 Road")
    assert status == 0 and "an open path from 'Oslo'" in out
    assert list(csv.reader((tmp_path / "b.csv").read_text().splitlines())) == [
        ["problem", "stop", "city", "row", "Address", "x", "y", "stop_2"],
        ["a", "1", "Oslo", "2", "2 Road", "-5.0", "0.0", "b"],
        ["a", "2", "Oslo", "1", "1 Road", "0.0", "0.0", "'=1"],
        ["a", "3", "Moss", "3", "3 Road", "1.0", "0.0", "c"],
    ]
    assert json.loads(run("anneal a.csv --first Moss --json")[1])["problems"][0]["state"][0] == 2


@pytest.mark.parametrize("command", ["solve", "anneal"])
def test_with_no_route_the_command_fails_and_writes_none(run, tmp_path, command):
    (tmp_path / "a.csv").write_text("from,to,km\nA,B,1\nA,C,1\nA,D,1\n")
    status, out, err = run(f"{command} a.csv --json --csv b.csv")
    (found,) = json.loads(out)["problems"]
    assert (status, found["feasible"], found["best"], found["state"]) == (1, False, None, None)
    assert err.count("error: a: no route was found") == err.count("\n") == 1 and not (tmp_path / "b.csv").exists()
