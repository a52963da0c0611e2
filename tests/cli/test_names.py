"""A user's names stay text wherever they are shown."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import plots
from tests.support import python

NAMES = ["[red]", "$\\nosuch{$", "=1+1", "<b>Köln</b>", "-5 Main St", "@home"]


@pytest.fixture
def stops(run):
    Path("=stops.csv").write_text("\n".join(["name,x,y", *(f"{n},{i},{i * i}" for i, n in enumerate(NAMES))]), "utf-8")
    return "=stops.csv"


@pytest.mark.parametrize("command", ["anneal", "solve"])
def test_in_json_in_a_spreadsheet_and_in_a_plot(run, stops, command):
    status, out, err = run(f"{command} {stops} --json --csv a.csv --plot a.png --out a.npz")
    (problem,) = json.loads(out)["problems"]
    assert (status, err, problem["labels"]) == (0, "", NAMES)
    shown = [
        "'" * (NAMES[city][0] in "=-@") + NAMES[city] for city in np.roll(problem["state"], -problem["state"].index(0))
    ]
    rows = [row[:3] for row in csv.reader(Path("a.csv").read_text("utf-8-sig").splitlines())]
    assert rows == [["problem", "stop", "city"], *(["'=stops", str(stop), name] for stop, name in enumerate(shown, 1))]
    assert run("resume a.npz --csv b.csv")[0] == 0 and Path("b.csv").read_bytes() == Path("a.csv").read_bytes()


def test_a_plot_names_the_cities_on_the_axes_that_it_is_given(stops):
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    assert plots.tour(ga.read(stops), range(6), ax=ax) is ax
    assert [(text.get_text(), text.get_parse_math()) for text in ax.texts] == [(name, False) for name in NAMES]


def test_spins_keep_the_files_numbers_and_their_signs(run):
    Path("g.txt").write_text("2 1\n1 2 5")
    state = json.loads(run("anneal g.txt --csv a.csv --json")[1])["problems"][0]["state"]
    assert Path("a.csv").read_text().split() == ["problem,variable,value", f"g,1,{state[0]}", f"g,2,{state[1]}"]


def test_a_tour_that_was_written_is_a_start(run):
    first = json.loads(run("solve --cities 30 --seed 1 --rounds 1 --tour a.tour --json")[1])["problems"][0]
    again = json.loads(run("anneal --cities 30 --seed 1 --start a.tour --steps 0 --no-polish --json")[1])["problems"][0]
    assert again["state"] == first["state"]
    assert "DIMENSION is 30, but tiny has 4" in run("anneal tiny.tsp --start a.tour")[2]


def test_pandas_and_notebooks():
    pytest.importorskip("pandas")
    problems = [ga.Ising({(0, 1): 1}, name="<b>"), ga.random_map(5, seed=1)]
    result, solved = ga.anneal(problems, replicas=3, steps=5), ga.solve(problems, known=[-2, 1], rounds=1)
    table = result.to_pandas()
    assert np.array_equal(table["best"], result.best_values.ravel()) and table["replica"].tolist() == [0, 1, 2] * 2
    assert solved.to_pandas().iloc[0][["problem", "best", "gap"]].tolist() == ["<b>", -1, 0.5]
    run = ga.average(problems[0], [2, 1], steps=64)
    assert run.to_pandas()["energy_error"].tolist() == run.observables["energy"].error.tolist()
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in solved._repr_html_() and "energy" in run._repr_html_()


def test_importing_loads_no_heavy_library():
    heavy = {"matplotlib", "cupy", "pandas", "dimod", "distributed", "openpyxl", "networkx"}
    compiler = {"numba", "scipy"}  # The problems' compiled loops need Numba, which imports SciPy.
    assert python(f"import sys, gpuanneal; print(sorted({heavy | compiler} & sys.modules.keys()))").stdout == "[]\n"
    assert python(f"import sys, gpuanneal.plots; print(sorted({heavy} & sys.modules.keys()))").stdout == "[]\n"
