import os
import platform
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpuanneal as ga
from gpuanneal import cache
from gpuanneal.engine.pilot import Pilot
from gpuanneal.native import compile_pool, routine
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


def test_a_packages_own_file_counts_as_a_source():
    text = (ROOT / "gpuanneal/problems/__init__.py").read_text("utf-8")
    assert text in routine._sources("gpuanneal.kinds.spins.cpu.one_replica")


@pytest.mark.parametrize("problem", ["ga.edwards_anderson(3)", "ga.random_map(9)"])
def test_once_compiled_a_run_imports_nothing_heavy(problem):
    code = f"import sys, gpuanneal.cli, gpuanneal as ga; ga.anneal({problem}, steps=9, backend='cpu')\n"
    code += "print([name for name in ('numba', 'scipy', 'matplotlib', 'cupy') if name in sys.modules])"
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


def test_numbas_settings_have_their_own_code_and_a_disabled_compiler_is_explained(tmp_path):
    assert "NUMBA_DISABLE_JIT is set" in draw_words(tmp_path, NUMBA_DISABLE_JIT="1").stderr
    settings = ({"NUMBA_OPT": "0"}, {}, {"NUMBA_NUM_THREADS": "1"}, {"NUMBA_DISABLE_JIT": "1"})
    assert len({draw_words(tmp_path, **own).stdout for own in settings}) == 1
    assert len([path for path in tmp_path.glob("fill-*") if not path.suffix]) == 2


def test_forbidden_executable_memory_is_explained(tmp_path):
    forbid = (
        "import llvmlite.binding as llvm\ndef refuse(): raise OSError(1, 'denied')\nllvm.check_jit_execution = refuse"
    )
    assert "forbids executable memory" in draw_words(tmp_path, forbid).stderr


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 processors can lack FMA")
def test_a_processor_with_no_fma_gets_a_warning(tmp_path):
    done = draw_words(tmp_path, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="+sse2,-fma")
    assert done.returncode == 0 and done.stderr.count("no FMA instructions") == 1


def test_compiling_leaves_numba_out_of_the_users_process_or_else_falls_back_on_it(tmp_path):
    report = "import atexit, sys; atexit.register(lambda: print('numba' in sys.modules))"
    apart, within = draw_words(tmp_path / "a", report), draw_words(tmp_path / "b", f"{report}; sys.executable = 'none'")
    assert apart.stdout.replace("False", "True") == within.stdout != apart.stdout


@pytest.mark.parametrize("couplings", ["gaussian", "bimodal"])
@pytest.mark.parametrize("options", [{}, {"steps": 1, "part": range(32, 64)}, {"steps": 64, "replicas": 6}])
def test_an_average_asks_for_its_cycle_before_the_pilot_runs(monkeypatch, couplings, options):
    asked = []

    def note(self, *arguments):
        asked.append((self.module, self.function, routine._flatten(arguments, [])))

    def run(is_compiling):
        monkeypatch.setattr(compile_pool, "has_idle_process", lambda: is_compiling)
        samples = ga.edwards_anderson(3, 64, dim=2, couplings=couplings, seed=1)
        return ga.average(samples, [2], seed=1, backend="cpu", threads=1, **options).observables["q2"].mean

    monkeypatch.setattr(routine.Routine, "compile_ahead", note)
    plain = run(False)
    needed = {entry for entry in asked if ".grouped." in entry[0]}
    asked.clear()
    pilot = Pilot.of_samples
    monkeypatch.setattr(Pilot, "of_samples", lambda problems: asked.append("pilot") or pilot(problems))
    assert run(True) == plain
    assert needed and set(asked[: asked.index("pilot")]) == needed


def test_the_error_of_a_helper_that_crashes_is_told(tmp_path):
    crash = "from gpuanneal.native import compile_pool; compile_pool._SERVE = 'import sys; sys.stdin.read(1); 1 / 0'"
    done = draw_words(tmp_path, crash)
    assert done.returncode == 0 and "the helper that compiles has failed" in done.stderr
    assert "ZeroDivisionError" in done.stderr
