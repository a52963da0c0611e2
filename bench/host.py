"""The host's part of a GPU run, beside a device that runs no kernel. Nothing here is the time of a GPU.

GPUANNEAL_RELEASE=../release python -m bench.host [--repeats 3] [NAME ...]
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

from bench.common import CHECKOUT, DATA, Benchmarks, Row, compared, middle, output_of, release

benchmark = Benchmarks()
JOBS = {
    "`average` of 100,000 samples of L = 8": "average(ga.edwards_anderson(8, 100_000 // k, seed=1), [1.6, 1.3, 1]",
    "the same with ±J couplings": (
        "average(ga.edwards_anderson(8, 100_000 // k, couplings='bimodal', seed=1), [1.6, 1.3, 1]"
    ),
    "`anneal` of 1,000 × 64 replicas of L = 10": "anneal(ga.edwards_anderson(10, 1000 // k, seed=1), replicas=64",
    "`anneal` of 4,096 tours of u1060": f"anneal(ga.read({str(DATA / 'tsplib/u1060.tsp')!r}), replicas=4096 // k",
}
# The device returns the starts as they came, so the polish has more to do than after a real anneal.
_SCRIPT = """
import json, os, runpy, time, warnings
import gpuanneal as ga
if {cores}:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
warnings.simplefilter("ignore")
device = runpy.run_path({stand_in!r})["installed"]()
job = lambda k: ga.{job}, seed=1, backend="emulator")
job(500)
device.step_seconds = {step_seconds}
began = time.perf_counter()
job(1)
print(json.dumps([time.perf_counter() - began, device.busy_seconds]))
"""


def seconds(job: str, checkout: Path, cores: int = 0, step_seconds: float = 0.0) -> list[float]:
    """The wall time of a job on `cores` cores, or on all if that is 0, and the device's time."""
    stand_in = str(CHECKOUT / "bench" / "stand_in.py")
    code = _SCRIPT.format(job=job, cores=cores, step_seconds=step_seconds, stand_in=stand_in)
    return json.loads(output_of(code, checkout))


@benchmark
def instant(repeats: int) -> Iterator[Row]:
    folder, name = release()
    for what, job in JOBS.items():
        ours, theirs = (lambda own=own, job=job: seconds(job, own, 1)[0] for own in (CHECKOUT, folder))
        yield compared(f"{what}, one core", ours, name, theirs, "s", repeats)


@benchmark
def overlap(repeats: int) -> Iterator[Row]:
    """The device sleeps for a share of the host's time. Equal times are the hardest case."""
    for what, job in JOBS.items():
        tiny = 1e-9
        host, busy = seconds(job, CHECKOUT, step_seconds=tiny)
        for share in (0.25, 1, 4):
            ratios = []
            for _ in range(repeats):
                wall, device = seconds(job, CHECKOUT, step_seconds=tiny * share * host / busy)
                ratios.append(wall / max(device, seconds(job, CHECKOUT)[0]))
            yield Row(f"{what}, device at {share:g} times the host", middle(ratios), "the larger of the two", "1")


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
