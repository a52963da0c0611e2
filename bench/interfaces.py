"""Reading large files, and the dimod sampler against the one that it replaces.

python -m bench.interfaces [--repeats 5] [NAME ...]
"""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import Benchmarks, Row, compared, peer

benchmark = Benchmarks()
EDGES = 3_000_000
# In a process of its own. Linux's peak can be reset, so that it is that of the reading alone.
READER = """
import re, sys, time
from pathlib import Path
import gpuanneal as ga
memory = lambda name: int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) / 1000
Path("/proc/self/clear_refs").write_text("5")
before, began = memory("VmRSS"), time.perf_counter()
ga.read(sys.argv[1])
print(time.perf_counter() - began, memory("VmHWM") - before)
"""


def edge_text(count: int, style: str) -> str:
    """A random graph of degree 12, with its edges in no order and either way round."""
    random, size = np.random.default_rng(1), count // 6
    i = np.arange(count) // 6
    ends = np.column_stack(
        [
            i,
            (i + 1 + np.arange(count) % 6 * (size // 12) + random.integers(size // 12, size=count) % (size // 12 - 1))
            % size,
        ]
    )
    ends, values = random.permuted(random.permutation(ends), axis=1), random.normal(size=count)
    if style == "weights of ±1":
        return f"{size} {count}\n" + "".join(
            map("{} {} {}\n".format, *(ends + 1).T.tolist(), np.sign(values).astype(int).tolist())
        )
    if style == "17 digits":
        return "".join(map("{} {} {!r}\n".format, *ends.T.tolist(), values.tolist()))
    return "i;j;J\r\n" + "".join(map("{};{};{:.6f}\r\n".format, *ends.T.tolist(), values.tolist())).replace(".", ",")


def cost_of(path: Path) -> list[float]:
    """Seconds and megabytes."""
    return list(map(float, subprocess.check_output([sys.executable, "-c", READER, path]).split()))


@benchmark
def reading(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.txt"), Path(folder, "small.txt")
        for style in ("weights of ±1", "17 digits", "semicolons and decimal commas"):
            large.write_text(edge_text(EDGES, style), newline="")
            small.write_text(edge_text(EDGES // 10, style), newline="")
            cost_of(small)  # It may have to compile.
            costs = np.array([[cost_of(large), cost_of(small)] for _ in range(repeats)])
            of_large, of_small = (f"{seconds:.2f} s, {size:.0f} MB" for seconds, size in np.median(costs, axis=0))
            yield Row(f"reading 3 million edges, {style}", of_large, "a tenth as many", of_small)


@benchmark
def sampler(repeats: int) -> Iterator[Row]:
    """Whole calls with default keywords. On two cores the original gets two calls at once, of half the reads."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    from gpuanneal.ocean import AnnealingSampler

    glass = ga.edwards_anderson(10, seed=1)[0]
    bqm = dimod.BQM.from_numpy_vectors(-glass.fields, (*glass.edges.T, -glass.couplings), 0, "SPIN")
    energies: dict[type, list[float]] = {SimulatedAnnealingSampler: [], AnnealingSampler: []}

    def seconds(sampler: Any, reads: int, calls: int = 1) -> float:
        began = time.perf_counter()
        with ThreadPoolExecutor(calls) as pool:
            found = list(
                pool.map(lambda _: sampler.sample(bqm, num_reads=reads // calls, num_sweeps=1000), range(calls))
            )
        energies[type(sampler)] += [energy / glass.size for each in found for energy in each.record.energy]
        return time.perf_counter() - began

    for reads, cores in ((256, 1), (256, 2), (1, 1)):
        theirs = functools.partial(seconds, SimulatedAnnealingSampler(), reads, cores)
        ours = functools.partial(seconds, AnnealingSampler(backend="cpu", threads=cores), reads)
        ours()
        what = f"the sampler, {reads} read(s) on {cores} core(s)"
        yield compared(what, ours, peer("dwave-samplers"), theirs, "s", repeats * (4 if reads == 1 else 1))
    others, own = (f"{np.mean(values):.5f} ± {np.std(values) / len(values) ** 0.5:.5f}" for values in energies.values())
    yield Row("its mean energy a spin", own, peer("dwave-samplers"), others)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=5)
