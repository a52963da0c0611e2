import json
from pathlib import Path

import pytest

import gpuanneal as ga


def test_json_has_the_librarys_answer(run):
    status, out, err = run("solve --glass 4 --samples 2 --rounds 2 --seed 1 --known=-100,0 --json")
    document, result = json.loads(out), ga.solve(ga.edwards_anderson(4, 2, seed=1), rounds=2, seed=1)
    assert (status, err, document["stopped"], document["evaluations"]) == (0, "", "finished", result.evaluations)
    for entry, problem in zip(document["problems"], result.problems, strict=True):
        assert (entry["best"], entry["state"], entry["hits"]) == (problem.best, problem.state.tolist(), problem.hits)
    assert [entry["gap"] for entry in document["problems"]] == [(result.problems[0].best + 100) / 100, None]


def test_the_summary_shows_the_gap_and_claims_no_optimum(run, no_proofs):
    status, out, _ = run("solve tiny.tsp --known 32")
    assert status == 0 and " 25% " in out and "3/3" in out and "tsplib" in out and "optimal" not in out


@pytest.mark.parametrize("problems", ["--cities 30 --tour a.tour", "--glass 3 --samples 2", "--cities 1"])
def test_the_tour_and_the_plot_are_written(run, problems):
    status, out, _ = run(f"solve {problems} --rounds 1 --seed 1 --plot a.png --json")
    assert status == 0 and Path("a.png").stat().st_size > 5000
    if "--tour" in problems:
        (answer,), (head, body) = json.loads(out)["problems"], Path("a.tour").read_text().split("TOUR_SECTION\n")
        assert body.split() == [*(str(city + 1) for city in answer["state"]), "-1", "EOF"]
        assert f"Length {answer['best']:.17g}\nTYPE : TOUR\nDIMENSION : 30\n" in head


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--glass 3 --tour a.tour", "needs a map"),
        ("tiny.tsp tiny.tsp --tour a.tour", "there are 2 problems"),
        ("tiny.tsp --tour tiny.tsp", "one of the input files"),
        ("tiny.tsp --tour nowhere/a.tour", "no folder"),
        ("tiny.tsp --known best", "--known must be numbers"),
        ("tiny.tsp --rounds 0", "rounds must be at least 1"),
    ],
)
def test_bad_input(run, arguments, message):
    status, out, err = run(f"solve {arguments}")
    assert (status, out) == (2, "") and message in err
