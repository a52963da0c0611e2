"""The host loads and polishes batches while the device steps another."""

import threading

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.gpu.replica_blocks import ReplicaBlocks
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.methods import KMC, Multispin
from tests.support import bits

GLASS = ga.edwards_anderson(2, seed=1)
OPTIONS = {"replicas": 256, "steps": 10, "seed": 1, "threads": 1}


def test_the_next_batch_is_loaded_and_the_last_is_polished_during_a_launch(monkeypatch):
    loaded, polished, ensembles = threading.Semaphore(0), threading.Event(), []
    start, advance, polish = KernelBackend.start, ReplicaBlocks.advance, SpinModel.polished

    def waiting_advance(self, *arguments):
        if self not in ensembles:
            ensembles.append(self)
            if len(ensembles) == 1:
                assert loaded.acquire(timeout=60) and loaded.acquire(timeout=60)
            assert len(ensembles) != 2 or polished.wait(60)
        advance(self, *arguments)

    expected = bits(ga.anneal(GLASS, backend="cpu", **OPTIONS))
    monkeypatch.setattr(KernelBackend, "start", lambda *given: (start(*given), loaded.release())[0])
    monkeypatch.setattr(SpinModel, "polished", lambda *given: (polish(*given), polished.set())[0])
    monkeypatch.setattr(ReplicaBlocks, "advance", waiting_advance)
    assert bits(ga.anneal(GLASS, backend="emulator", **OPTIONS)) == expected and len(ensembles) == 4


def test_a_batch_that_waited_past_the_limit_is_left_unstarted():
    result = ga.anneal(GLASS, backend="emulator", **{**OPTIONS, "steps": 10**9, "time_limit": 0.3})
    assert result.stopped == "time-limit" and np.isfinite(result.best_values).sum() == 64


def test_replicas_that_fit_only_one_at_a_time_still_run(monkeypatch):
    glass, options = ga.edwards_anderson(2, seed=1), {**OPTIONS, "replicas": 65, "steps": 2}
    start, held = KernelBackend.start, threading.Lock()

    def start_if_empty(self, batch):
        if len(batch.starts) > 1 or not held.acquire(blocking=False):
            raise MemoryError
        ensemble = start(self, batch)
        states = ensemble.states
        ensemble.states = lambda best, rows: (states(best, rows), best or held.release())[0]
        return ensemble

    monkeypatch.setattr(KernelBackend, "start", start_if_empty)
    assert bits(ga.anneal(glass, backend="emulator", **options)) == bits(ga.anneal(glass, backend="cpu", **options))


# A grouped step has a block for 32 samples. It aims at four on a multiprocessor, less what rounding loses.
@pytest.mark.parametrize("total", [1, 64, 1000, 4096, 10_000, 64_000, 10**7])
@pytest.mark.parametrize(("method", "filling"), [(KMC(), 3456), (Multispin(), 3.5 * 32 * 108)])
def test_cutting_the_work_never_leaves_the_device_emptier(monkeypatch, method, filling, total):
    monkeypatch.setattr(EmulatedDevice, "resident_blocks", 3456)
    monkeypatch.setattr(EmulatedDevice, "multiprocessors", 108)
    size, buffers, stepping = KernelBackend(EmulatedDevice()).pipeline(method.step_settings(), total)
    assert size * min(stepping, len(buffers)) >= min(total, filling) and len(buffers) <= 9
    assert total < 4096 or method != KMC() or total / size >= 4
