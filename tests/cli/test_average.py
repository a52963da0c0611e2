import csv
import json
import re

import pytest

import gpuanneal as ga

GLASS = "--glass 3 --samples 4 --seed 1 --steps 64"


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("", ga.Exchange()),
        ("--method exchange", ga.Exchange("auto")),
        ("--step metropolis", ga.Exchange(ga.Metropolis())),
        ("--no-fill --interval 3 --houdayer", ga.Exchange("auto", fill=False, interval=3, houdayer=True)),
        ("--lam 5", ga.Exchange(ga.KMC(5))),
        ("--step balanced-kmc --candidates 3", ga.Exchange(ga.BalancedKMC(candidates=3))),
        ("--method population", ga.Population()),
        ("--method metropolis", ga.Metropolis()),
        ("--method balanced-kmc --stay", ga.BalancedKMC(stay=True)),
        ("--method kmc", ga.KMC()),
    ],
)
def test_both_commands_give_the_librarys_bits(run, options, method):
    samples, common = ga.edwards_anderson(3, 4, seed=1), {"steps": 64, "seed": 1, "replicas": 4}
    status, out, _ = run(f"average {GLASS} --replicas 4 --temperatures 1,2 --json {options}")
    document, expected = json.loads(out), ga.average(samples, [1, 2], method, **common)
    assert (status, document["samples"], document["seed"]) == (0, 4, 1)
    assert document["temperatures"] == ([1, 2] if expected.thermal else None)
    assert document["equilibrated"] == expected.equilibrated.tolist()
    assert document["observables"] == {
        name: {"mean": each.mean.tolist(), "error": each.error.tolist()} for name, each in expected.reported.items()
    }
    document = json.loads(run(f"anneal {GLASS} --replicas 4 --json --method exchange {options}")[1])
    assert document["problems"][3]["replica_final"] == ga.anneal(samples, method, **common).final_values[3].tolist()
    assert ("swap_rates" in document["problems"][0]) == isinstance(method, ga.Exchange)
    assert ("free_energy" in document["problems"][0]) == isinstance(method, ga.Population)


@pytest.mark.parametrize(("options", "expected"), [("", 0), ("--max-steps 8", 1), ("--steps 8", 0)])
def test_the_status_is_1_if_the_checks_were_to_pass_and_never_did(run, options, expected):
    status, _, err = run(f"average --glass 3 --samples 4 --seed 1 --temperatures 1 --out run.npz {options}")
    assert status == expected == err.count("error: the checks of equilibration never passed") == err.count("\n")
    assert run("resume run.npz")[0] == expected


def test_several_sizes_share_a_table_and_a_figure(run, tmp_path):
    status, out, err = run("average --glass 3,4 --samples 3 --temperatures 2,1 --seed 1 --csv t.csv --plot p.png")
    assert (status, err, out.count("every check of equilibration passed")) == (0, "", 2)
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    seed = re.findall(r"^seed +(\d+)", out, re.MULTILINE)[1]
    alone = json.loads(run(f"average --glass 4 --samples 3 --temperatures 2,1 --seed {seed} --json")[1])
    assert [row["side"] for row in rows] == ["3", "3", "4", "4"]
    assert [float(row["q2"]) for row in rows[2:]] == alone["observables"]["q2"]["mean"]
    assert (tmp_path / "p.png").stat().st_size > 50_000
    assert [
        each["side"] for each in json.loads(run(f"average {GLASS} --glass 3,4 --temperatures 1 --json")[1])["runs"]
    ] == [3, 4]


def test_a_failed_check_is_said_beside_the_json_too(run):
    status, out, err = run(f"average {GLASS} --temperatures 1 --method kmc --json")
    assert status == 0 and json.loads(out)["equilibrated"] == [False] and "breaks detailed balance" in err


def test_files_are_samples_and_are_never_overwritten(run, tmp_path):
    (tmp_path / "pair.txt").write_text("0 1 1.0\n")
    assert run("average pair.txt --temperatures 1")[1].startswith("format    ising: ")
    assert run("average pair.txt --temperatures 1 --csv pair.txt")[0] == 2
    assert (tmp_path / "pair.txt").read_text() == "0 1 1.0\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("average --glass 3", "--temperatures"),
        ("average --glass 3 --temperatures 1,0", "must be positive, not 0"),
        ("average --glass 3 --temperatures 1;2", "numbers with commas between"),
        ("average --glass 3.5 --temperatures 1", "whole numbers"),
        ("average --glass 3 --temperatures 1 --replicas 1", "an overlap"),
        ("average --glass 3 --temperatures 1 --time-limit -1", "time_limit must be at least 0"),
        ("average --glass 3 --temperatures 1 --csv no/t.csv", "there is no folder no"),
        ("average tiny.tsp --temperatures 1", "tiny is a tour"),
        ("average --cities 5 --temperatures 1", "is a tour"),
        ("anneal tiny.tsp --method metropolis", "metropolis needs spins"),
        (
            "anneal --glass 3 --method metropolis --lam 1",
            "--lam goes with kmc or balanced-kmc or full-kmc, not with metropolis",
        ),
        ("anneal --glass 3 --method population --interval 2", "--interval goes with exchange"),
    ],
)
def test_bad_input_is_status_2_and_one_line(run, line, cause):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
