import os
import pickle
import platform
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import cache
from gpuanneal.backends.cpu import runner
from gpuanneal.jobs import executor
from gpuanneal.native.sums import add_offsets
from gpuanneal.native.threads import available_cores
from tests.support import ROOT, python


def test_a_damaged_or_unwritable_cache_costs_only_a_rebuild(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUANNEAL_CACHE", str(tmp_path))
    assert cache.cached("x", "recipe", lambda: b"first") == b"first"
    assert cache.cached("x", "recipe", lambda: b"second") == b"first"
    (stored,) = (path for path in tmp_path.iterdir() if path.suffix != ".lock")
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cache.cached("x", "recipe", lambda: b"third") == b"third"
    monkeypatch.setenv("GPUANNEAL_CACHE", str(stored / "below a file"))
    assert cache.cached("x", "recipe", lambda: b"fourth") == b"fourth"


def test_a_change_in_another_file_recompiles(tmp_path):
    shutil.copytree(ROOT / "gpuanneal", tmp_path / "gpuanneal")
    command = [sys.executable, "-B", "-c", "import gpuanneal as ga; print(ga.TSP([[0], [1]]).value([0, 1]))"]
    options = {"cwd": tmp_path, "env": {**os.environ, "GPUANNEAL_CACHE": str(tmp_path / "cache")}, "text": True}
    assert subprocess.check_output(command, **options) == "2.0\n"
    metrics = tmp_path / "gpuanneal/kinds/tours/metrics.py"
    metrics.write_text(metrics.read_text("utf-8").replace("np.sqrt(squared)", "3 * np.sqrt(squared)"), "utf-8")
    assert subprocess.check_output(command, **options) == "6.0\n"


@pytest.mark.parametrize("problem", ["ga.edwards_anderson(3)", "ga.random_map(9)"])
def test_once_compiled_a_run_imports_nothing_heavy(problem):
    code = f"import sys, gpuanneal.cli, gpuanneal as ga; ga.anneal({problem}, steps=9, backend='cpu')\n"
    code += "print([name for name in ('scipy.sparse', 'matplotlib', 'cupy') if name in sys.modules])"
    python(code, check=True)
    assert python(code).stdout == "[]\n"


def test_of_several_that_start_together_one_builds(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUANNEAL_CACHE", str(tmp_path))
    builds = []

    def build():
        builds.append(time.sleep(0.2))
        return b"code"

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: cache.cached("label", "recipe", build), range(4))) == {b"code"}
    assert len(builds) == len([path for path in tmp_path.iterdir() if path.suffix != ".lock"]) == 1


def draw_words(folder, before="", **settings):
    code = f"{before}\nfrom gpuanneal import streams; print(streams.words(1, 1, 0, range(1), 1))"
    return python(code, env={**os.environ, "GPUANNEAL_CACHE": str(folder), **settings})


def test_numbas_settings_have_their_own_code_and_change_no_bits(tmp_path):
    settings = ({"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_OPT": "0"}, {}, {"NUMBA_NUM_THREADS": "1"})
    (words,) = {draw_words(tmp_path, **setting).stdout for setting in settings}
    assert words and len(list(tmp_path.rglob("*.nbc"))) == 2


def test_the_users_own_numba_cache_is_left_alone(tmp_path):
    report = "import atexit, numba; atexit.register(lambda: print(numba.config.CACHE_DIR))"
    done = draw_words(tmp_path / "ours", report, NUMBA_CACHE_DIR=str(tmp_path / "theirs"))
    assert done.stdout.endswith("theirs\n") and not (tmp_path / "theirs").exists()


def test_damaged_machine_code_is_compiled_again_and_a_read_only_cache_is_used(tmp_path):
    hits = "import atexit; from gpuanneal.native.philox import fill; atexit.register(lambda: print(len(fill.stats[1])))"
    first = draw_words(tmp_path, hits).stdout
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert draw_words(tmp_path, hits).stdout == first and first.endswith("\n0\n")
    # Permissions do not bind root, so the folder's test for writing is made to fail.
    read_only = "import os, tempfile\ntempfile.TemporaryFile = lambda dir: "
    read_only += "open('' if os.environ['GPUANNEAL_CACHE'] in str(dir) else os.devnull)"
    assert draw_words(tmp_path, f"{read_only}\n{hits}").stdout == first[:-2] + "1\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 processors can lack FMA")
def test_a_processor_with_no_fma_gets_a_warning(tmp_path):
    done = draw_words(tmp_path, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="+sse2,-fma")
    assert done.returncode == 0 and done.stderr.count("no FMA instructions") == 1


@pytest.mark.skipif(available_cores() == 1, reason="there is no spare core")
def test_a_second_process_compiles_ahead_what_the_first_then_loads(tmp_path):
    code = """
import threading, numba
from gpuanneal.native.compiler import compile_ahead
from gpuanneal.native.philox import fill
types = (numba.uint32[:, ::1], *[numba.int64] * 3, *[numba.int32[::1]] * 2)
compile_ahead((fill, types))
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
fill.compile(types)
print(len(fill.stats.cache_hits), len(fill.stats.cache_misses))
"""
    assert python(code, env={**os.environ, "GPUANNEAL_CACHE": str(tmp_path)}).stdout == "1 0\n"


def test_read_only_arrays_need_no_code_of_their_own():
    arrays = [np.zeros(2), np.zeros(2), np.ones(2), np.full((1, 2), 3.0)]
    add_offsets(*arrays)
    arrays[2].flags.writeable = False
    add_offsets(*arrays)
    assert arrays[0].tolist() == [4, 4]
    assert len({code.entry_point for code in add_offsets.overloads.values()}) == 1 < len(add_offsets.overloads)


@pytest.mark.parametrize("options", [{}, {"steps": 1, "part": range(32, 64)}, {"steps": 64, "replicas": 6}])
def test_a_first_average_has_its_cycle_compiled_ahead_with_the_types_that_it_will_need(monkeypatch, options):
    cycles = []
    monkeypatch.setattr(executor, "is_new", lambda routine: True)
    monkeypatch.setattr(executor, "in_second_process", lambda work: cycles.append(pickle.dumps(work)))
    monkeypatch.setattr(runner, "_codes", {})
    ga.average(ga.spin_glass(3, 64, dim=2, seed=1), [2], seed=1, backend="cpu", threads=1, **options)
    needed = [set(code.addresses) for code in runner._codes.values()]
    runner._codes.clear()
    pickle.loads(cycles[0])()
    (ahead,) = (set(code.addresses) for code in runner._codes.values() if code.addresses)
    assert ahead in needed


def test_the_command_leaves_no_copy_of_a_cache_that_it_cannot_write(tmp_path):
    (tmp_path / "file").touch()
    (temporary := tmp_path / "temporary").mkdir()
    code = "from gpuanneal import cache, cli; cli.run = lambda: print(cache.writable_folder('a', 'b')) or 0; cli.main()"
    done = python(code, env={**os.environ, "GPUANNEAL_CACHE": str(tmp_path / "file/below"), "TMPDIR": str(temporary)})
    assert done.stdout.startswith(str(temporary)) and not list(temporary.iterdir())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the processor is named for x86")
def test_code_for_a_named_processor_has_none_of_this_ones_features(tmp_path):
    report = "import atexit; from gpuanneal.native.philox import fill\n"
    report += "atexit.register(lambda: print(fill.targetctx.codegen().magic_tuple()[1:]))"
    assert draw_words(tmp_path, report, NUMBA_CPU_NAME="haswell").stdout.endswith("('haswell', '')\n")
