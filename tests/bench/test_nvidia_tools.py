"""The marker `gpu`, `bench.sanitize` and `bench.profile`, with scripts that stand in for NVIDIA's tools."""

import os
import subprocess
import sys

import pytest

from bench import nvidia_tools, profile, sanitize, variants
from gpuanneal.backends.gpu import cuda
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.jobs import verify
from gpuanneal.kinds.registry import all_variants
from tests.support import ROOT

CLEAN = f"{sanitize.FINISHED}\n========= ERROR SUMMARY: 0 errors"
PROGRAMS = pytest.mark.parametrize(("program", "name"), [(sanitize, "compute-sanitizer"), (profile, "ncu")])


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes a shell script in the only folder in which tools are looked for."""
    monkeypatch.setattr(nvidia_tools, "tool_folders", lambda: [str(tmp_path)])

    def write(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
        return str(tmp_path / name)

    return write


def pytest_without_a_gpu(*arguments):
    command = [sys.executable, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *arguments]
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_the_marker_selects_the_parameters_that_need_a_card():
    tests = [
        "tests/backends/test_same_bits.py::test_every_metric_computed_from_points",
        "tests/backends/test_same_bits.py::test_verify_passes_and_launches_every_kernel",
        "tests/jobs/solve/test_solve.py::test_rounds_repeat_on_every_backend",
    ]
    listed = pytest_without_a_gpu("-m", "gpu", "--collect-only", *tests).stdout.splitlines()
    assert [line for line in listed if "::" in line] == [f"{test}[cuda]" for test in tests]


def test_the_marked_tests_fail_without_a_card():
    done = pytest_without_a_gpu("-m", "gpu")
    assert done.returncode == 1 and "the tests marked gpu need a GPU, but" in done.stderr


@PROGRAMS
def test_a_missing_tool_and_a_missing_card_are_named(program, name, install, monkeypatch):
    monkeypatch.setattr(cuda, "driver_is_installed", lambda: False)
    with pytest.raises(SystemExit, match=f"{name} was not found. Install"):
        program.main([])
    install(name, "exit 0")
    with pytest.raises(SystemExit, match="the cuda backend cannot run"):
        program.main([])


@PROGRAMS
def test_an_unknown_name_is_refused(program, name, capsys):
    with pytest.raises(SystemExit):
        program.main(["nonsense"])
    assert "not nonsense" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("output", "status", "verdict"),
    [
        (CLEAN, 0, "no findings"),
        (f"{sanitize.FINISHED}\n========= RACECHECK SUMMARY: 0 hazards displayed (0 errors, 0 warnings)", 0, "no find"),
        (f"{sanitize.FINISHED}\n========= RACECHECK SUMMARY: 1 hazard displayed (0 errors, 1 warning)", 0, "1 finding"),
        ("========= ERROR SUMMARY: 12 errors", 1, "12 findings"),
        (CLEAN, 255, "status 255"),
        (sanitize.FINISHED, 0, "no summary"),
        ("========= ERROR SUMMARY: 0 errors", 0, "did not finish"),
    ],
)
def test_only_a_whole_run_with_no_finding_passes(output, status, verdict, install, tmp_path, capsys):
    """Only the first check has this output, so a later one that passes must not hide it."""
    script = f'if [ "$2" = racecheck ]; then echo "{output}"; exit {status}; fi; echo "{CLEAN}"'
    failed = sanitize.run_checks(install("compute-sanitizer", script), ["racecheck", "memcheck"], tmp_path, 60)
    lines = capsys.readouterr().out.splitlines()
    assert verdict in lines[0] and lines[-1].startswith("memcheck: no findings")
    assert failed == (not verdict.startswith("no find"))


def test_a_check_that_hangs_is_ended(install, tmp_path, capsys):
    assert sanitize.run_checks(install("compute-sanitizer", "sleep 600"), ["synccheck"], tmp_path, 0.1) == 1
    assert "did not end within 0.1 s" in capsys.readouterr().out


def test_the_workload_turns_the_pool_off_and_names_the_variants_that_it_missed(monkeypatch, capsys):
    allocators, first_batch = [], next(verify._batches(1))
    monkeypatch.setattr(pytest.importorskip("cupy").cuda, "set_allocator", allocators.append)
    monkeypatch.setattr(sanitize, "open_device", lambda backend: EmulatedDevice())
    monkeypatch.setattr(verify, "_batches", lambda *_: [first_batch])
    assert sanitize.run_workload("cuda", small=True) == 1 and allocators == [None]
    counted, missed = capsys.readouterr().out.splitlines()[-1].rstrip(".").split(". Not launched: ")
    assert counted == "0 checks failed" and set(missed.split(", ")) < set(map(str, all_variants()))


@pytest.mark.parametrize(("job", "kernel"), [("average-l8", "ising_multispin"), ("solve-l10", "ising_chains")])
def test_a_job_has_launches_of_its_main_kernel_to_profile(job, kernel, capsys):
    pytest.importorskip("cupy")
    assert profile.main(["--workload", "ptx", job]) == 0
    assert capsys.readouterr().out.startswith(f"{job}: {kernel}/")


def test_each_fallback_of_the_benchmark_runs_another_variant_to_the_same_energies(capsys):
    pytest.importorskip("cupy")
    assert variants.main(["--backend", "ptx", "cut", "quenches", "3D", "KMC of a glass, with"]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[4:]]
    assert len(rows) == 7 and all(row[1] != row[3] for row in rows)


def test_profiling_goes_on_after_a_failure_and_takes_no_old_report_for_a_new_one(
    install, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(profile, "open_device", EmulatedDevice)
    writes = f'case "$*" in --import*) echo details;; *kmc-l10) touch "{tmp_path}/kmc-l10.ncu-rep";; esac'
    install("ncu", writes)
    (tmp_path / "tours-1000.ncu-rep").touch()
    assert profile.main(["tours-1000", "kmc-l10", "--out", str(tmp_path)]) == 1
    assert "tours-1000: FAILED, since ncu wrote no report" in capsys.readouterr().out
    assert (tmp_path / "kmc-l10.txt").read_text() == "details\n"
