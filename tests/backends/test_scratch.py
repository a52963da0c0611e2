"""The compiled steps do not check their indices, so these show that they stay inside their memory."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends.cpu import runner
from tests.support import python

GUARD = 0x5A5A5A5A
RUN = {"seed": 1, "backend": "cpu", "threads": 1}
JOBS = {
    "relax of a large ±J lattice": lambda: ga.relax(ga.spin_glass(24, 64, couplings="bimodal", seed=1), steps=8, **RUN),
    "relax of few ±J samples": lambda: ga.relax(ga.spin_glass(24, 3, couplings="bimodal", seed=1), steps=8, **RUN),
    "relax of a large Gaussian lattice": lambda: ga.relax(ga.spin_glass(20, 32, seed=1), steps=4, **RUN),
    "average with cluster moves": lambda: ga.average(ga.spin_glass(40, 32, dim=2, seed=1), [2], steps=8, **RUN),
    "many candidates": lambda: ga.anneal(ga.random_map(50, seed=1), ga.KMC(candidates=300), steps=9, **RUN),
}


def overruns(monkeypatch, job, shortfall=1):
    """Return whether `job` writes past the end of any scratch memory, once that is divided by `shortfall`."""
    guards = []

    def guarded(array):
        memory = np.full(len(array) + 1_000_000, GUARD, np.int32)
        guards.append(memory[len(array) // shortfall :])
        return memory[: len(array)]

    monkeypatch.setattr(runner, "aligned", guarded)
    job()
    assert guards
    return any((guard != GUARD).any() for guard in guards)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", JOBS)
def test_a_job_stays_inside_its_scratch_memory(monkeypatch, name):
    assert not overruns(monkeypatch, JOBS[name])


def test_the_guard_sees_scratch_memory_that_is_too_small(monkeypatch):
    assert overruns(monkeypatch, JOBS["many candidates"], shortfall=100)


def test_a_launch_of_very_many_cycles_does_not_overflow_the_stack():
    code = """
import gpuanneal as ga
from gpuanneal.backends.protocol import Backend
Backend.launch_seconds = 60
samples = ga.spin_glass(3, 3, couplings="bimodal", seed=1)
print(ga.average(samples, [1, 2], ga.Exchange("multispin", interval=1), steps=2**17, backend="cpu").stopped)
"""
    assert python(code).stdout == "finished\n"
