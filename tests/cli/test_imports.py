"""A command imports only what it needs, since importing takes longer than a small job."""

import subprocess
import sys

import pytest

from tests.support import ROOT

LISTING = "import sys; from gpuanneal import cli; assert cli.run(sys.argv[1:]) == 0; print(*sys.modules)"
OPTIONAL = {"clevercsv", "distributed", "highspy", "matplotlib", "openpyxl", "scipy.optimize", "tqdm"}


@pytest.mark.parametrize(
    ("line", "needed", "needless"),
    [
        ("--help", "gpuanneal.cli.group", {"numba", "gpuanneal.jobs"}),
        ("solve --glass 2", "gpuanneal.jobs.solve", {"gpuanneal.jobs.average", "gpuanneal.formats.reading"}),
        ("average --glass 2 --temperatures 2 --steps 256 --seed 1", "gpuanneal.jobs.average", {"gpuanneal.jobs.solve"}),
    ],
)
def test_a_command_leaves_other_jobs_and_unused_libraries_unimported(line, needed, needless):
    imported = set(subprocess.check_output([sys.executable, "-c", LISTING, *line.split()], cwd=ROOT, text=True).split())
    assert needed in imported
    assert imported & (needless | OPTIONAL) == set()
