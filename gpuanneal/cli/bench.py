"""`gpuanneal bench`."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import click
import cloup

from gpuanneal.backends import Backend, BackendError, Machine, choose_machine
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.cli import options as shared
from gpuanneal.cli import output
from gpuanneal.cli.compile import compile_in_new_process, compile_kernels
from gpuanneal.cli.diagnostics import installed_versions
from gpuanneal.jobs.bench.measuring import Measurement, measure
from gpuanneal.jobs.bench.workloads import WORKLOADS
from gpuanneal.jobs.verify import all_checks
from gpuanneal.native.processor import processor
from gpuanneal.native.threads import Threads

_CPU_CODE = ("average", "anneal-spins", "solve-spins", "anneal-tours", "models", "polynomials", "relax")
# Each column's title and width.
_COLUMNS = {
    **{"job": 16, "bits": 6, "GPU s": 6, "device s": 8, "host s": 6, "CPU s": 6},
    **{"one": 9, "on GPU": 8, "on CPU": 8, "gain": 7, "the CPU ran": 21},
}
_JOBS = "\b\nA JOB is one of:" + "".join(f"\n  {name}" for name in WORKLOADS)
_EXAMPLES = shared.examples(
    ("Check and time the first GPU.", "bench"),
    ("Time only the CPU, and print JSON.", "bench --backend cpu --no-checks --json"),
)


@cloup.command("bench", epilog=f"{_JOBS}\n\n{_EXAMPLES}")
@click.argument("names", nargs=-1, type=click.Choice(list(WORKLOADS)), metavar="[JOB]...")
@shared.backend_options
@click.option("--checks/--no-checks", default=None, help="Run verify first.  [default: unless a JOB is named]")
@click.option("--no-cpu", is_flag=True, help="Run only the GPU's side, as under a profiler. No bits are compared.")
@shared.json_option
def bench_command(
    names: tuple[str, ...], backend: str, threads: int | None, checks: bool | None, no_cpu: bool, as_json: bool
) -> int:
    """Show whether a GPU gives the right bits, and how fast it is.

    After the checks of verify, it runs whole jobs on the first GPU, and a part of each on the CPU.
    It compares their bits, and prints each job's times as it ends. With no GPU, it times only the CPU.
    The backends ptx and emulator run the same code on tiny jobs.
    """
    pool = Threads(threads)
    machine = choose_machine(backend, pool, only_first_gpu=True)
    chosen = machine.backends[0]
    device = chosen.device if isinstance(chosen, KernelBackend) else None
    if no_cpu and device is None:
        raise ValueError(f"--no-cpu leaves nothing to run, since the backend is {chosen.name}: {chosen.reason}")

    def say(line: str) -> None:
        click.echo(line, err=as_json)

    began = time.perf_counter()
    report = _describe(chosen, pool, say)
    if checks or (checks is None and not names):
        _compile(machine)
        say(f"compiled  in {time.perf_counter() - began:.0f} s")
        report["checks"] = _verify(chosen, say)

    say(f"\n{_line(list(_COLUMNS))}\n{_line(['-' * width for width in _COLUMNS.values()])}")
    jobs: dict[str, Measurement] = {}
    # After some faults, such as an access out of bounds, CUDA fails every later call of that process.
    has_failed = not all(check["passed"] for check in report.get("checks", ()))
    for name in dict.fromkeys(names or WORKLOADS):
        if has_failed and device:
            jobs[name] = _measure_in_new_process(name, chosen.name, pool.count, no_cpu)
        else:
            jobs[name] = measure(WORKLOADS[name], device, pool.count, on_cpu=not no_cpu)
        has_failed = has_failed or jobs[name].error is not None
        say(_line(_cells(name, jobs[name])))

    wrong = {name: job for name, job in jobs.items() if job.same is False}
    faults = [f"{name}: {job.error or f'differs in {job.difference}'}" for name, job in wrong.items()]
    passed = not faults and all(check["passed"] for check in report.get("checks", ()))
    seconds = time.perf_counter() - began
    say("\n".join(["", *faults, f"{'Nothing failed' if passed else 'FAILED'}, after {seconds:.0f} s in all."]))
    if as_json:
        measured = {name: dataclasses.asdict(job) for name, job in jobs.items()}
        output.print_json({**report, "jobs": measured, "passed": passed, "seconds": seconds})
    return int(not passed)


def _describe(backend: Backend, threads: Threads, say: Callable[[str], None]) -> dict[str, Any]:
    """Print what a bug report needs to know of the machine, and return that."""
    versions = installed_versions()
    host = f"{platform.platform()}, {processor()[0]}"
    say(f"versions  {', '.join(f'{name} {version}' for name, version in versions.items())}")
    say(f"host      {host}, {threads.count} thread{'s' * (threads.count > 1)}")
    say(f"backend   {backend.name}: {backend.reason}")
    facts = {"versions": versions, "host": host, "threads": threads.count}
    return {**facts, "backend": backend.name, "backend_reason": backend.reason}


def _compile(machine: Machine) -> None:
    """Compile the GPU kernels and the CPU code on all cores, before anything is timed.

    Errors are ignored here, since they recur and are reported when that code is needed.
    """
    with contextlib.suppress(BackendError):
        compile_kernels(machine)
    with contextlib.suppress(BackendError):
        machine.threads.each(compile_in_new_process, _CPU_CODE)


def _verify(backend: Backend, say: Callable[[str], None]) -> list[dict[str, Any]]:
    """Run the checks of `verify`, print those that fail and a count, and return them all."""
    checks = []
    for check in all_checks(backend, seed=1):
        checks.append(check)
        if not check.passed:
            say(str(check))
    say(f"checks    {sum(check.passed for check in checks)} of {len(checks)} gave the reference's bits")
    return [check.as_json() for check in checks]


def _measure_in_new_process(name: str, backend: str, threads: int, no_cpu: bool) -> Measurement:
    command = [sys.executable, "-m", "gpuanneal", "bench", name, "--backend", backend, "--threads", str(threads)]
    done = subprocess.run([*command, "--json", *["--no-cpu"] * no_cpu], capture_output=True, text=True)
    if done.stdout:
        return Measurement(**json.loads(done.stdout)["jobs"][name])
    last_words = done.stderr.strip().rpartition("\n")[2]
    error = f"its process ended with status {done.returncode}: {last_words}"
    return Measurement(WORKLOADS[name].things, WORKLOADS[name].unit, same=False, error=error)


def _cells(name: str, job: Measurement) -> list[str]:
    bits = "FAILED" if job.error else {True: "same", False: "DIFFER", None: ""}[job.same]
    times = (job.gpu_seconds, job.device_seconds, job.host_seconds, job.cpu_seconds)
    gain = f"{job.cpu_seconds_each / job.gpu_seconds_each:.3g}" if job.gpu_seconds_each and job.cpu_seconds_each else ""
    of_whole = f" of {job.gpu_count:,}" if job.gpu_count else ""
    return [
        *(name, bits, *("" if seconds is None else f"{seconds:.2f}" for seconds in times)),
        *(job.unit, _short_time(job.gpu_seconds_each), _short_time(job.cpu_seconds_each), gain),
        f"{job.cpu_count:,}{of_whole} {job.things}" if job.cpu_count else "",
    ]


def _short_time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    scale, unit = next(pair for pair in ((1e12, "ps"), (1e9, "ns"), (1e6, "µs"), (1, "s")) if seconds * pair[0] < 999.5)
    return f"{seconds * scale:.3g} {unit}"


def _line(cells: list[str]) -> str:
    """Return a row of a Markdown table, which can be pasted into a bug report."""
    return f"| {' | '.join(cell.ljust(width) for cell, width in zip(cells, _COLUMNS.values(), strict=True))} |"
