"""A short pass through each library that we use. CI also runs it on their oldest versions."""

import subprocess
import sys

import openpyxl
import pytest
from scipy import sparse

import gpuanneal as ga
from tests.jobs.cases import start
from tests.support import ROOT, any_bits


@pytest.mark.parametrize("case", ["kmc", "models and routes"])
def test_the_compiled_code_gives_the_bits_of_the_reference(case):
    assert any_bits(start(case)) == any_bits(start(case, backend="reference"))


def test_files_are_read_and_written(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y"], [0, 0], [3, 0], [3, 4]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert ga.read(tmp_path / "a.xlsx").value([0, 1, 2]) == 12
    (tmp_path / "a.lp").write_text("Maximize\n 3 x + 4 y\nSubject To\n x + y <= 1\nBinary\n x y\nEnd\n")
    assert ga.solve(ga.read(tmp_path / "a.lp"), out=tmp_path / "a.npz").problems[0].best == 4
    assert ga.load(tmp_path / "a.npz").problems[0].answer == {"x": 0, "y": 1}
    assert ga.Ising(sparse.csr_array([[0, 2], [0, 0]])).value([1, 1]) == -2


def test_the_command_draws_its_plot(tmp_path):
    command = [sys.executable, "-m", "gpuanneal", "anneal", "--glass", "3", "--plot", tmp_path / "a.png"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
