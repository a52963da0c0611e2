"""The manual's recipe for Slurm, with stand-ins for `sbatch` and `scancel` that run jobs on this machine."""

import logging
import os
import re
import signal
import sys
import time

import pytest

import gpuanneal as ga
from gpuanneal.backends.gpu import cuda
from gpuanneal.cluster import client, worker
from tests.support import ROOT, average_bits

dask = pytest.importorskip("dask")

# A job waits in the queue for two seconds, which is longer than Dask lets a worker that it does not want linger.
SBATCH = """#!{python}
import subprocess, sys
quiet = dict(stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
job = subprocess.Popen(["sh", "-c", "sleep 2\\n" + open(sys.argv[-1]).read()], start_new_session=True, **quiet)
print(job.pid, file=open("{folder}/submitted", "a"))
print("Submitted batch job", job.pid)
"""
SCANCEL = """#!{python}
import contextlib, os, signal, sys
print(sys.argv[-1], file=open("{folder}/cancelled", "a"))
with contextlib.suppress(ProcessLookupError):
    os.killpg(int(sys.argv[-1]), signal.SIGKILL)
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Gives the jobs that have been "submitted" or "cancelled"."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    pytest.importorskip("dask_jobqueue")
    signal.signal(signal.SIGINT, on_interrupt)  # The import replaces it, which would spoil the tests of Ctrl-C.
    if os.name != "posix":
        pytest.skip("the stand-ins need a POSIX shell")
    for name, script in (("sbatch", SBATCH), ("scancel", SCANCEL)):
        (tmp_path / name).write_text(script.format(python=sys.executable, folder=tmp_path))
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)

    def jobs(kind):
        return list(map(int, (tmp_path / kind).read_text().split())) if (tmp_path / kind).exists() else []

    settings = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "jobqueue.slurm.worker-extra-args": ["--host 127.0.0.1", "--no-dashboard"],
        "distributed.deploy.lost-worker-timeout": "1s",
        "distributed.adaptive.interval": "200ms",
    }
    with dask.config.set(settings):
        yield jobs
    for job in set(jobs("submitted")) - set(jobs("cancelled")):
        os.system(f"scancel {job}")


def test_the_recipe_waits_for_its_job_and_replaces_one_whose_time_is_up(slurm):
    recipe = re.search(r"(?s)```text\n(from dask_jobqueue.*?)```", (ROOT / "docs/backends.md").read_text("utf-8"))[1]
    recipe = (
        recipe.replace("=32", "=2")
        .replace("maximum_jobs=8", "maximum_jobs=1")
        .replace('out="', 'seed=1, steps=4096, progress=watch, out="')
    )
    samples, temperatures = ga.edwards_anderson(3, 64, seed=1), [1, 2]
    expected = average_bits(ga.average(samples, temperatures, seed=1, steps=4096))
    names = {"ga": ga, "samples": samples, "temperatures": temperatures}
    deadline = time.monotonic() + 300
    ended = []

    def watch(done):
        assert time.monotonic() < deadline, (slurm("submitted"), slurm("cancelled"))
        if not ended and names["cluster"].scheduler.workers:
            assert len(slurm("submitted")) == 1 and not slurm("cancelled")
            ended.append(slurm("submitted")[0])
            os.killpg(ended[0], signal.SIGKILL)

    names["watch"] = watch
    try:
        exec(recipe, names)
    finally:
        names["cluster"].get_client().close()
        names["cluster"].close()
    assert average_bits(names["result"]) == expected and len(slurm("submitted")) >= 2


def test_a_run_that_has_long_had_no_worker_says_so_once(monkeypatch, caplog):
    from distributed import LocalCluster

    monkeypatch.setattr(client, "_PATIENCE_SECONDS", 0.2)
    began = time.monotonic()

    def stop(_):
        if "has had no worker" in caplog.text and time.monotonic() > began + 3:
            raise KeyboardInterrupt
        assert time.monotonic() < began + 120

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        caplog.at_level(logging.WARNING, "gpuanneal"),
        pytest.warns(RuntimeWarning, match="interrupted"),
    ):
        ga.anneal(ga.edwards_anderson(3), scheduler=cluster.scheduler_address, progress=stop)
    assert caplog.text.count("has had no worker for 0.2 s") == 1


@pytest.mark.parametrize(
    ("visible", "devices", "used"), [("2,3,0,1", None, [0]), (None, None, [0, 1, 2, 3]), ("2,3,0,1", (1, 2), [1, 2])]
)
def test_a_worker_of_dask_cuda_takes_only_its_own_gpu(monkeypatch, visible, devices, used):
    from gpuanneal.backends.gpu.emulator import EmulatedDevice

    opened = []
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible or "")
    if visible is None:
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setattr(cuda, "check_installed", lambda: None)
    monkeypatch.setattr(cuda, "visible_gpus", lambda: 4)
    monkeypatch.setattr(cuda, "CudaDevice", lambda number: opened.append(number) or EmulatedDevice())
    worker._machine.__wrapped__(worker.WorkerOptions("auto", 1, devices))
    assert opened == used
