import json
import os
import select
import signal
import subprocess
import sys

import pytest

import gpuanneal as ga
from gpuanneal import plots
from gpuanneal.jobs import verify
from tests.formats.test_read import MAP
from tests.support import ROOT


def test_json_is_one_object_with_the_fixed_keys(run):
    status, out, err = run("anneal tiny.tsp --replicas 2 --seed 1 --steps 10 --json")
    document = json.loads(out)
    assert (status, err) == (0, "")
    assert {key: document[key] for key in ("backend", "seed", "stopped", "evaluations", "steps")} == {
        "backend": "cpu",
        "seed": 1,
        "stopped": "finished",
        "evaluations": 640,
        "steps": 10,
    }
    (problem,) = document["problems"]
    assert '"name": "tiny", "size": 4, "objective": "length", ' in out
    assert '"best": 40, "replica_best": [40, 40]' in out
    assert (
        sorted(problem["state"]) == [0, 1, 2, 3]
        and len(problem["replica_final"]) == 2
        and problem["format"] == "tsplib"
    )


def test_the_summary_says_the_format_the_backend_and_why(run):
    lines = run("anneal tiny.tsp")[1].splitlines()
    assert lines[0].startswith("format    tsplib: minimise") and "not cuda, since" in lines[1]
    assert lines[-7].split() == ["tiny", "4", "length", "40", "40", "0", "64/64"]


@pytest.mark.parametrize(
    ("options", "schedule"),
    [
        ("--beta 0.5:4 --stages 7", ga.Schedule("geometric", (0.5, 4), 7)),
        ("--beta 0:4", ga.Schedule("linear", (0, 4))),
        ("--beta 0.2:2 --schedule linear-t", ga.Schedule("linear-t", (0.2, 2))),
        ("--beta 0.7", 0.7),
        ("--beta 0.7 --stages 3", 0.7),
        ("--beta 2,0.1,1", [2, 0.1, 1]),
        ("--schedule paper --beta 0.1 --delta 0.2 --stages 5", ga.Schedule.paper(0.1, 0.2, 5)),
    ],
)
def test_the_command_gives_the_librarys_bits(run, options, schedule):
    problem = "--glass 5 --dim 2 --samples 2 --field 0.1 --couplings bimodal"
    method = "--lam 3 --candidates 5 --no-stay --no-polish"
    out = run(f"anneal {problem} {method} --replicas 9 --steps 99 --seed 4 --json {options}")[1]
    glasses = ga.edwards_anderson(5, 2, dim=2, field=0.1, couplings="bimodal", seed=4)
    result = ga.anneal(glasses, ga.KMC(3, 5, False), polish=False, replicas=9, steps=99, seed=4, schedule=schedule)
    assert [problem["replica_final"] for problem in json.loads(out)["problems"]] == result.final_values.tolist()


def test_a_drawn_seed_repeats_a_generated_problem_too(run):
    first = json.loads(run("anneal --cities 20 --replicas 2 --json")[1])
    again = json.loads(
        run(f"anneal --cities 20 --replicas 2 --json --seed {first['seed']} --steps {first['steps']}")[1]
    )
    assert first["problems"] == again["problems"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("tiny.tsp --replcas 3", "--replicas"),
        ("tiny.tsp --method kmcc", "kmcc"),
        ("tiny.tsp --replicas 0", "replicas must be at least 1"),
        ("tiny.tsp --lam nan", "lam must be finite"),
        ("tiny.tsp --beta 1:x", "--beta must be"),
        ("tiny.tsp --beta 1:2:3", "2 values"),
        ("tiny.tsp --beta 1,2 --stages 5", "lists all 2 stages"),
        ("tiny.tsp --schedule linear --delta 1", "paper"),
        ("tiny.tsp --samples 3", "--samples goes with --glass"),
        ("tiny.tsp --glass 3", "not FILE and --glass"),
        ("tiny.tsp --format maxcut", "tiny.tsp, line"),
        ("tiny.tsp --plot nowhere/a.png", "no folder nowhere"),
        ("tiny.tsp --plot a.bmpx", "must end in"),
        ("absent.tsp", "absent.tsp: No such file"),
        ("", "give one of"),
    ],
)
def test_bad_input_is_status_2_and_one_line(run, options, cause):
    status, out, err = run(f"anneal --json {options}")
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


def test_each_tsplib_file_that_is_not_a_route_is_refused(run, data):
    paths = [path for path in (data / "not-tsp").iterdir() if not path.suffix.endswith("tsp")]
    assert paths
    for path in paths:
        status, out, err = run("anneal", str(path))
        assert (status, out, err.count("\n")) == (2, "", 1) and f"{path.name}, line " in err


def test_cuda_without_a_gpu_is_status_1(run):
    status, out, err = run("anneal tiny.tsp --backend cuda")
    assert (status, out) == (1, "") and "pip install" in err


def test_info_and_verify(run, monkeypatch):
    info = json.loads(run("info --json")[1])
    assert (
        info["auto"] == "cpu"
        and not info["backends"]["cuda"]["available"]
        and info["backends"]["emulator"]["available"]
    )
    assert ga.__version__ in run("info")[1]
    monkeypatch.setattr(verify, "KINDS", verify.KINDS[:1])  # The emulator's test has the others.
    spins = list(verify._batches(1))[:3]
    monkeypatch.setattr(verify, "_batches", lambda *_: spins)
    status, out, _ = run("verify")
    count = out.count("\nsame  ")
    assert status == 0 and count > len(spins) and out.endswith(f"{count} of {count} checks gave the reference's bits\n")
    monkeypatch.setattr(verify, "verify", lambda *_: [verify.Check("spins", "best states")])
    assert run("verify")[0] == 1


@pytest.mark.parametrize(
    "problems", ["tiny.tsp", "--glass 3 --samples 9", "--cities 1 --steps 0", "--glass 3 --samples 2 --target 1e9"]
)
def test_plots_are_written(run, tmp_path, problems):
    assert run(f"anneal {problems} --plot out.png")[0] == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_plots_show_the_results_own_numbers():
    cities = ga.random_map(12, seed=1)
    result = ga.anneal(cities, replicas=5, steps=50, trace=True, backend="cpu")
    axes, (problem,) = {ax.get_label(): ax for ax in plots.overview(result, cities).axes}, result.problems
    assert (axes["tour"].lines[0].get_xydata()[:-1] == cities.coordinates[problem.state]).all()
    assert axes["trace"].lines[0].get_ydata() == pytest.approx(problem.trace.mean(axis=0))
    assert sum(bar.get_height() for bar in axes["spread"].patches) == 5


def test_a_name_stays_text(run, tmp_path):
    name = "[red]$\\nosuch{$ \x1b[2J"
    (tmp_path / "odd.tsp").write_text(MAP.replace("tiny", name))
    status, out, _ = run("anneal odd.tsp tiny.tsp --plot out.png")
    assert status == 0 and "[red]$\\nosuch{$ \\x1b[2J" in out
    assert json.loads(run("anneal odd.tsp --json")[1])["problems"][0]["name"] == name


def test_a_terminal_gets_a_progress_bar_and_ctrl_c_prints_the_best_so_far(run, tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    assert run("anneal --glass 4 --steps 1")[0] == 0
    ours, theirs = pty.openpty()
    if not hasattr(termios, "tcsetwinsize"):
        pytest.skip("needs Python 3.11 to size a terminal")
    termios.tcsetwinsize(theirs, (24, 80))
    line = "anneal --glass 4 --steps 10000000000 --json --backend cpu --checkpoint-every 0.05 --out"
    command = [sys.executable, "-m", "gpuanneal", *line.split(), path := tmp_path / "a.npz"]

    def has_stepped():
        return path.exists() and ga.load(path).evaluations > 0

    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=theirs) as process:
        try:
            shown = b""
            while (shown.count(b"annealing") < 3 or not has_stepped()) and select.select([ours], [], [], 60)[0]:
                shown += os.read(ours, 1000)
            process.send_signal(signal.SIGINT)
            document = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
    assert b"annealing" in shown and process.returncode == 130
    assert document["stopped"] == "interrupted" and len(document["problems"][0]["state"]) == 64
