"""Under a cap on memory, what is too large is refused and does not crash."""

import gzip
import os
import subprocess
import sys

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import limits
from tests.formats.test_read import MAP
from tests.support import ROOT

CAPPED = """
import resource, sys
from gpuanneal import cli, limits
import gpuanneal.cli.anneal, gpuanneal.cli.group, gpuanneal.formats.reading  # Libraries take address space too.
resource.setrlimit(resource.RLIMIT_AS, (limits._mapped()[0] + (400 << 20),) * 2)
for line in sys.argv[1:]:
    print(cli.run(line.split()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_under_a_cap_each_is_refused_with_its_cause(tmp_path):
    (tmp_path / "cities.tsp").write_text(MAP.replace(": 4", ": 1000000000000"))
    (tmp_path / "matrix.tsp").write_text(MAP.replace(": 4", ": 100000").replace("EUC_2D", "EXPLICIT"))
    (tmp_path / "edges.txt").write_text("1000 1000000000000\n1 2 1")
    (tmp_path / "spins.txt").write_text("0 99999999 1")
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0 1 1\n" * (1 << 20)) * 30)
    with (tmp_path / "sparse.txt").open("wb") as file:
        file.truncate(10**10)
    with (tmp_path / "array.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)})
    causes = {
        "anneal cities.tsp": "1,000,000,000,000 cities are more than the limit",
        "anneal matrix.tsp": "a matrix of 100,000 cities would need at least 180 GB",
        "anneal edges.txt": "1,000,000,000,000 edges are more than the limit",
        "anneal spins.txt": "would need at least 2.4 GB",
        "anneal bomb.gz": "unpacks to over 200 times",
        "anneal sparse.txt": "it has 10 GB, and the limit is 8 GB",
        "anneal array.npy": "needs 16,000,000,000,000 bytes",
        "anneal /dev/zero": "binary",
        "anneal --glass 400": "would need at least",
        "anneal --glass 10 --samples 100000": "64 replicas of 100,000 problems would need at least 13 GB",
        "anneal --glass 10 --replicas 99999999": "at most 16,777,216",
        "average --glass 20 --temperatures 1 --method population --replicas 1000000 --samples 16": "would need",
        "solve --cities 9000000": "would need at least",
    }
    env = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *causes], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2"] * len(causes), done.stderr
    for cause, message in zip(causes.values(), done.stderr.splitlines(), strict=True):
        assert cause in message


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_gzip_with_no_end_and_an_ordinary_ratio_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5 * 10**6)
    os.mkfifo(tmp_path / "pipe")
    code = """
import gzip, os
with open("pipe", "wb") as pipe:
    while True:
        pipe.write(gzip.compress(os.urandom(99999).hex().encode(), 1))
"""
    with (
        subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.DEVNULL),
        pytest.raises(ValueError, match=r"pipe: it has more than 5\.24 MB, and the limit is 5 MB"),
    ):
        ga.read(tmp_path / "pipe")


@pytest.mark.parametrize(("size", "words"), [(0, "0 bytes"), (999, "999 bytes"), (999_900, "1 MB"), (2.4e9, "2.4 GB")])
def test_sizes_in_words(size, words):
    assert limits.in_words(size) == words
