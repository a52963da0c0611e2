import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpuanneal as ga
from gpuanneal.storage import archive
from tests.support import ROOT

LINES = [
    "anneal tiny.tsp --steps 5000 --replicas 4",
    "average --glass 3 --samples 3 --temperatures 1,2 --steps 500",
    "solve tiny.tsp --rounds 2 --known 40",
]


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("form", ["", " --json"])
def test_resuming_a_finished_run_prints_the_same_and_writes_nothing(run, line, form):
    first, written = run(f"{line} --out a.npz{form}"), os.stat("a.npz")
    os.remove("tiny.tsp")
    assert run(f"resume a.npz --plot a.png{form}") == first and first[0] == 0
    assert os.stat("a.npz").st_ino == written.st_ino and Path("a.png").exists()


@pytest.mark.parametrize("line", LINES[:2])
def test_resume_needs_nothing_but_the_file(run, line):
    whole = json.loads(run(f"{line} --seed 1 --json")[1])
    status, _, err = run(f"{line} --seed 1 --time-limit 0 --out a.npz")
    assert status == 0 and "to go on: gpuanneal resume a.npz" in err
    os.remove("tiny.tsp")
    assert {**json.loads(run("resume a.npz --json")[1]), "seconds": 0} == {**whole, "seconds": 0}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("anneal tiny.tsp --out old.npz", "old.npz exists already"),
        ("anneal tiny.tsp --out tiny.tsp --overwrite", "one of the input files"),
        ("anneal tiny.tsp --out a.png --plot a.png", "also the file of --out"),
        ("anneal tiny.tsp --out none/a.npz", "no folder"),
        ("anneal tiny.tsp --checkpoint-every 5", "goes with --out"),
        ("anneal tiny.tsp --out a.npz --checkpoint-every -1", "at least 0"),
        ("anneal tiny.tsp --devices a", "whole numbers"),
        ("resume old.npz", "old.npz is damaged"),
        ("resume none.npz", "none.npz: No such file"),
    ],
)
def test_bad_input(run, line, cause):
    Path("old.npz").write_text("precious")
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert sorted(os.listdir()) == ["old.npz", "tiny.tsp"] and Path("old.npz").read_text() == "precious"


def test_a_last_write_that_fails_is_status_1_with_the_answer_printed(run, monkeypatch):
    write = archive.write

    def full(path, tree):
        if "result" in tree:
            raise OSError(28, "No space left on device")
        write(path, tree)

    monkeypatch.setattr(archive, "write", full)
    status, out, err = run("anneal tiny.tsp --out a.npz --json")
    assert (status, json.loads(out)["problems"][0]["best"]) == (1, 40) and "error: a.npz could not be written" in err


def test_sigterm_prints_and_saves_the_best_so_far(run):
    line = "anneal --glass 3 --steps 100000000000 --out a.npz --checkpoint-every 0.05 --json"
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-m", "gpuanneal", *line.split()], stdout=subprocess.PIPE, env=env) as child:
        try:
            while child.poll() is None and not (os.path.exists("a.npz") and ga.load("a.npz").evaluations):
                time.sleep(0.05)
            child.send_signal(signal.SIGTERM)
            document = json.loads(child.communicate(timeout=60)[0])
        finally:
            child.kill()
    assert (child.returncode, document["stopped"]) == (130, "interrupted")
    assert ga.load("a.npz").evaluations == document["evaluations"]
