"""The library inside other programs: threads, child processes, an event loop, and a read-only install."""

import asyncio
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.jobs.cases import start, unbroken
from tests.support import ROOT, any_bits

NAMES = ["kmc", "average exchange", "solve"]


def test_several_threads_at_once(tmp_path):
    plans = [(name, backend) for name in NAMES for backend in ("cpu", "emulator", "cpu")]
    with ThreadPoolExecutor(len(plans)) as pool:
        futures = [pool.submit(start, n, backend=b, out=tmp_path / str(i)) for i, (n, b) in enumerate(plans)]
    assert [any_bits(future.result()) for future in futures] == [unbroken(name) for name, _ in plans]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("how", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_child_processes(how):
    expected = [unbroken(name) for name in NAMES]
    with multiprocessing.get_context(how).Pool(2) as pool:
        assert list(map(any_bits, pool.map_async(start, NAMES).get(300))) == expected


def test_inside_a_running_event_loop_as_in_jupyter(tmp_path):
    async def cell():
        return start("kmc", out=tmp_path / "a.npz")

    assert any_bits(asyncio.run(cell())) == unbroken("kmc")


def test_nothing_is_written_into_the_install_and_no_cache_is_needed(tmp_path):
    shutil.copytree(ROOT / "gpuanneal", tmp_path / "gpuanneal", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "blocked").touch()  # Even the superuser cannot make a folder inside a file.
    before = sorted(tmp_path.rglob("*"))
    env = {**os.environ, "GPUANNEAL_CACHE": str(tmp_path / "blocked/cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    code = "import gpuanneal as ga; print(ga.__file__, ga.Ising({(0, 1): 2}).value([1, 1]))"
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True)
    assert out == f"{tmp_path / 'gpuanneal/__init__.py'} -2.0\n" and sorted(tmp_path.rglob("*")) == before
