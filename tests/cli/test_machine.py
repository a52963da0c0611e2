"""`gpuanneal compile` and `gpuanneal bench`."""

import re

from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.cli import machine
from gpuanneal.jobs import verify
from gpuanneal.jobs.warm_up import WARM_UPS
from tests.support import python

UNUSED = """
import gc, importlib, pkgutil, gpuanneal
from gpuanneal.jobs.warm_up import WARM_UPS, warm_up
from gpuanneal.native.routine import Routine
for name in WARM_UPS:
    warm_up(name)
routines = [item for item in gc.get_objects() if isinstance(item, Routine)]
print(len(routines), [f"{routine.module}.{routine.function}" for routine in routines if not routine._entries])
"""


def test_the_tiny_jobs_need_every_routine():
    count, unused = python(UNUSED, check=True).stdout.split(maxsplit=1)
    assert int(count) > 50 and unused == "[]\n"


def test_compile_names_its_jobs_and_its_folder(run, monkeypatch, tmp_path):
    status, out, _ = run("compile read anneal-tours")
    assert status == 0 and re.search(r"^read +\d+ s$", out, re.MULTILINE) and "for this processor" in out
    assert all(name in re.sub(r"-\n +", "-", run("compile --help")[1]) for name in WARM_UPS)
    monkeypatch.setenv("GPUANNEAL_CACHE", str(tmp_path / "tiny.tsp" / "below"))
    status, _, err = run("compile")
    assert status == 1 and "set GPUANNEAL_CACHE" in err


def test_bench_reports_checks_and_rates_and_fails_on_other_bits(run, monkeypatch):
    checks = [verify.Check("a", ""), verify.Check("b", "final states")]
    monkeypatch.setattr(machine, "all_checks", lambda *_, seed: checks)
    status, out, _ = run("bench --seconds 0")
    assert status == 1 and "1 of 2 checks" in out and "DIFFERS on cpu: b" in out and "not cuda, since" in out
    assert len(re.findall(r"\| cpu \| [\d,]+ \w+ \| [\d.]+ \| [\d,.]+ a second", out)) == 3


def test_the_large_checks_reach_the_opt_in_global_memory_and_a_full_card():
    launches = []

    class Recorder(EmulatedDevice):
        resident_blocks = 3

        def launcher(self, variant, shared_bytes):
            launch = super().launcher(variant, shared_bytes)
            return lambda *given: (launches.append((variant, shared_bytes, given[0])), launch(*given))

    assert not [check for check in verify.verify_at_size(KernelBackend(Recorder()), 1) if check.difference]
    for kernel in ("ising_kmc", "ising_metropolis", "tour_kmc"):
        assert any(variant.kernel == kernel and shared > 48 << 10 for variant, shared, _ in launches)
        assert any(variant.kernel == kernel and not variant.in_shared for variant, _, _ in launches)
    assert {"ising_kmc", "tour_kmc", "ising_multispin"} <= {v.kernel for v, _, blocks in launches if blocks > 6}
