"""`gpuanneal compile` and `gpuanneal bench`."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time

import click

from gpuanneal import BackendError, cache
from gpuanneal.backends import Machine, choose_machine
from gpuanneal.backends.gpu.cost import CARDS, Card
from gpuanneal.cli import inputs
from gpuanneal.cli.diagnostics import installed_versions
from gpuanneal.jobs import timing
from gpuanneal.jobs.estimates import estimate
from gpuanneal.jobs.verify import all_checks
from gpuanneal.jobs.warm_up import WARM_UPS, warm_up
from gpuanneal.native.environment import processor
from gpuanneal.native.threads import Threads


@click.command("compile")
@click.argument("names", nargs=-1, type=click.Choice(list(WARM_UPS)), metavar="[JOB]...")
@inputs.backend_options
def compile_command(names: tuple[str, ...], backend: str, threads: int | None) -> None:
    """Compile now what the first runs would wait for, as when building a container.

    A JOB is average, solve-tours, solve-spins, anneal-tours, anneal-spins, models, polynomials, relax or read.
    With none, it compiles them all, and a GPU's kernels too.
    """
    pool = Threads(threads)
    machine = choose_machine(backend, pool)
    try:
        cache.folder().mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError as error:
        raise OSError(f"the cache {cache.folder()}: {error.strerror}; set GPUANNEAL_CACHE to another folder") from None
    if not os.access(cache.folder(), os.W_OK):
        raise OSError(f"the cache {cache.folder()} cannot be written; set GPUANNEAL_CACHE to another folder")

    def compile_one(name: str) -> None:
        began = time.perf_counter()
        if len(names) == 1:
            warm_up(name)
        else:  # A process waits for one routine at a time.
            command = [sys.executable, "-m", "gpuanneal", "compile", "--backend", "cpu", name]
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise BackendError(f"compiling for {name} failed:\n{done.stderr.strip()}")
        click.echo(f"{name:<14}{time.perf_counter() - began:3.0f} s")

    pool.each(compile_one, names or WARM_UPS)
    if not names and machine.name in ("cuda", "ptx", "emulator"):
        _compile_kernels(machine)
    click.echo(f"The code for this processor, {processor()[0]}, is in {cache.folder()}")


def _compile_kernels(machine: Machine) -> None:
    from gpuanneal.backends.gpu.launch import KernelBackend
    from gpuanneal.kinds.registry import all_variants

    began = time.perf_counter()
    for backend in machine.backends:
        assert isinstance(backend, KernelBackend)
        for variant in all_variants():
            backend.device.launcher(variant, 0)
    click.echo(f"{'kernels':<14}{time.perf_counter() - began:3.0f} s")


@click.command("bench")
@inputs.backend_options
@click.option("--seconds", type=click.FloatRange(0, 3600), default=4.0, show_default=True, help="About so long a run.")
def bench_command(backend: str, threads: int | None, seconds: float) -> int:
    """Verify and time three jobs on the GPU and the CPU, and print a report.

    Beside each time of the GPU stands the model's estimate.
    It takes about two minutes, once the code is compiled.
    """
    chosen = choose_machine(backend, Threads(threads))
    machines = {"cpu": choose_machine("cpu", chosen.threads), chosen.name: chosen}
    click.echo(", ".join(f"{name} {version}" for name, version in installed_versions().items()))
    click.echo(f"{platform.platform()}, {processor()[0]}\n")
    wrong = []
    for name, machine in machines.items():
        checks = list(all_checks(machine.backends[0], seed=1))
        wrong += [f"DIFFERS on {name}: {check.name}: {check.difference}" for check in checks if check.difference]
        passed = sum(not check.difference for check in checks)
        click.echo(f"- {name}: {machine.reason}. {passed} of {len(checks)} checks gave the reference's bits.")
    header = ("job", "backend", "size", "seconds", "rate", *(f"{card.name}, estimated seconds" for card in CARDS))
    click.echo("\n".join([*wrong, f"\n| {' | '.join(header)} |", "|" + " --- |" * len(header)]))
    for job in timing.JOBS:
        for name in sorted(machines.keys() & {"cpu", "cuda"}):
            count, taken = timing.timed(job, seconds, backend=name, threads=threads)
            cells = [job.name, name, f"{count:,} {job.things}", f"{taken:.2f}", f"{count / taken:,.1f} a second"]
            cells += [_estimated(job, count, card) if name == "cuda" else "" for card in CARDS]
            click.echo(f"| {' | '.join(cells)} |")
    return int(bool(wrong))


def _estimated(job: timing.TimedJob, count: int, card: Card) -> str:
    """The model's time for the device, and the host's measured time. The model needs a C compiler."""
    try:
        found = estimate(lambda backend: job.run(count, backend=backend), card)
    except BackendError as error:
        return f"none: {error}"
    return f"{found.seconds:.2f}, beside {found.host_seconds:.2f} on the host"
