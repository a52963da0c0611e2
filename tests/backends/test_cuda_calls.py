"""`CudaDevice` against a stand-in GPU, on which every call must fit the installed CuPy's own signature."""

import copy
import functools
import importlib
import inspect
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import stopwatch
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.backends.gpu import cuda, replica_blocks, source
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.engine import workload
from gpuanneal.kinds.registry import all_variants
from gpuanneal.native.threads import Threads
from tests.support import ROOT, average_bits, bits, python


def signature(real):
    """Cython puts a signature, with C types, on the first line of the docstring."""
    try:
        return inspect.signature(real)
    except ValueError:
        listed = re.search(r"\((.*)\)", real.__doc__.splitlines()[0])[1]
        return inspect.signature(eval("lambda " + re.sub(r"\b\w+ (?=\w)", "", listed) + ": 0"))


def like(real):
    def wrap(stand_in):
        def checked(*arguments, **keywords):
            signature(real).bind(*arguments, **keywords)
            return stand_in(*arguments, **keywords)

        return checked

    return wrap


@pytest.fixture
def stand_in(monkeypatch, request):
    cupy = pytest.importorskip("cupy")
    real_device, real_kernel, emulator = cupy.cuda.Device, cupy.RawKernel, EmulatedDevice()
    real_stream, real_event = cupy.cuda.Stream, cupy.cuda.Event
    log = SimpleNamespace(streams=set(), opted_in=[], fault=None, count=1, used=set(), broken_kernel=None)
    log.thread = threading.local()  # Its `device` is the current one, once it has chosen any.
    variants = {source.kernel_source(variant): variant for variant in all_variants()}

    class Array:
        def __init__(self, data):
            assert hasattr(log.thread, "device") and data.flags.c_contiguous
            self.data, self.dtype, self.stream = data, data.dtype, log.thread.stream

        def __getitem__(self, rows):
            view = copy.copy(self)
            view.data = self.data[rows]
            return view

        def __len__(self):
            return len(self.data)

    class Device:
        mem_info = 1 << 30, 1 << 31

        def __init__(self, device):
            self.id = device

        def use(self):
            log.thread.device = self.id
            log.used.add(self.id)

        def __enter__(self):
            self._earlier = getattr(log.thread, "device", 0)
            self.use()

        def __exit__(self, *_):
            Device(self._earlier).use()

    class Stream:
        def __init__(self, *, non_blocking):
            assert non_blocking and "non_blocking (bool)" in real_stream.__doc__
            self.device_id, self.unfinished = log.thread.device, set()

        def __enter__(self):
            assert log.thread.device == self.device_id
            log.thread.stream = self

        def __exit__(self, *_):
            log.thread.stream = None

    class Event:
        def __init__(self, *, block, disable_timing):
            assert block and "block (bool)" in real_event.__doc__ and "disable_timing (bool)" in real_event.__doc__

        @like(real_event.record)
        def record(self, stream):
            self._stream = stream

        @like(real_event.synchronize)
        def synchronize(self):
            self._stream.unfinished.clear()
            if log.fault:
                raise log.fault

    class Kernel:
        __slots__ = ("max_dynamic_shared_size_bytes", "shared_size_bytes")

        @like(real_kernel.compile)
        def compile(self):
            self.shared_size_bytes, self.max_dynamic_shared_size_bytes = 128, 48 * 1024 - 128

    for ours, real in ((Device, real_device), (Kernel, real_kernel), (Stream, real_stream)):
        assert all(
            hasattr(real, name) for name in vars(ours) if not name.startswith("__") or name in ("__enter__", "__exit__")
        )
    assert "Can be set" in real_kernel.max_dynamic_shared_size_bytes.__doc__
    assert "shared_mem=0" in real_kernel.__call__.__doc__

    @like(real_kernel)
    def raw_kernel(code, name, options):
        if name == log.broken_kernel:
            raise cupy.cuda.compiler.CompileException("unsupported", code, name, options)
        assert variants[code].kernel == name and type(options) is tuple and "--fmad=false" in options

        class Launchable(Kernel):
            __slots__ = ()

            @like(real_kernel.__call__)
            def __call__(self, grid, block, args, *, shared_mem):
                assert hasattr(log.thread, "device")
                assert type(grid) is type(block) is type(args) is tuple and {type(grid[0]), type(block[0])} == {int}
                assert not any(isinstance(item, np.ndarray) for item in args)
                assert (
                    shared_mem <= self.max_dynamic_shared_size_bytes <= emulator.shared_limit - self.shared_size_bytes
                )
                log.opted_in.append(shared_mem > 48 * 1024)
                log.thread.stream.unfinished.add(self)
                log.streams.add(log.thread.stream)
                assert all(item.stream is log.thread.stream for item in args if isinstance(item, Array))
                values = [item.data if isinstance(item, Array) else item for item in args]
                emulator.launcher(variants[code], shared_mem)(grid[0], block[0], values)

        return Launchable()

    facts = {
        "name": b"Stand-in",
        "major": 8,
        "minor": 6,
        "sharedMemPerBlockOptin": emulator.shared_limit,
        "multiProcessorCount": 1,
        "maxBlocksPerMultiProcessor": 16,
    }
    runtime = Path(importlib.import_module("cupy_backends.cuda.api.runtime").__file__).read_bytes()
    assert all(key.encode() in runtime for key in facts)
    pool = SimpleNamespace(free_bytes=lambda: signature(cupy.cuda.MemoryPool.free_bytes).bind(pool) and 0)
    for owner, name, replacement in (
        (cupy.cuda, "Device", Device),
        (cupy.cuda.runtime, "getDeviceProperties", lambda device: facts),
        (cupy.cuda.runtime, "getDeviceCount", lambda: log.count),
        (cupy, "get_default_memory_pool", lambda: pool),
        # As with unified memory, only `array` copies.
        (cupy, "array", lambda array, copy: Array(np.array(array, copy=copy))),
        (cupy, "asarray", Array),
        (cupy, "empty", lambda shape, dtype: Array(np.ones(shape, dtype))),
        (cupy, "asnumpy", lambda array: None if array.stream.unfinished else array.data),
    ):
        monkeypatch.setattr(owner, name, like(getattr(owner, name))(replacement))
    monkeypatch.setattr(cupy, "RawKernel", raw_kernel)
    monkeypatch.setattr(cuda, "driver_is_installed", lambda: True)
    monkeypatch.setattr(cuda, "_started_in", None)
    monkeypatch.setattr(cuda, "_streams", {})
    if "weighs" not in request.node.name:
        monkeypatch.setattr(workload, "why_not_a_gpu", lambda *_: None)
    monkeypatch.setattr(cupy.cuda, "Stream", Stream)
    monkeypatch.setattr(cupy.cuda, "Event", Event)
    return log


def test_auto_takes_a_working_gpu_and_gets_the_cpus_bits(stand_in):
    problems = [ga.edwards_anderson(4, seed=1)[0], ga.random_map(30, seed=1), ga.edwards_anderson(24, seed=1)[0]]
    options = {"replicas": 2, "steps": 30, "seed": 1}
    result = ga.anneal(problems, **options)
    assert (result.backend, result.backend_reason) == ("cuda", "Stand-in, sm_86")
    assert bits(result) == bits(ga.anneal(problems, backend="cpu", **options))
    assert set(stand_in.opted_in) == {True, False}


def test_an_average_queues_its_rounds_and_downloads_no_state(stand_in, monkeypatch):
    samples, downloads, download = ga.edwards_anderson(5, 2, dim=2, seed=1), [], cuda.CudaDevice.download
    monkeypatch.setattr(cuda.CudaDevice, "download", lambda *given: downloads.append(download(*given)) or downloads[-1])
    counts = []
    for method, steps in (("exchange", 32), ("exchange", 128), ("population", 64)):
        runs = [
            ga.average(samples, [1.5, 5], method, replicas=2, steps=steps, seed=1, backend=b) for b in ("cuda", "cpu")
        ]
        assert average_bits(runs[0]) == average_bits(runs[1])
        assert not any(array.shape[1:] == (25,) for array in downloads)
        counts.append(len(downloads))
    assert counts[1] == 2 * counts[0] > 0


def test_each_buffer_has_a_stream_of_its_own(stand_in):
    glass, options = ga.edwards_anderson(2, seed=1), {"replicas": 400, "steps": 20, "seed": 1}
    assert bits(ga.anneal(glass, backend="cuda", **options)) == bits(ga.anneal(glass, backend="cpu", **options))
    assert len(stand_in.streams) == 2


def test_auto_weighs_the_job_before_it_starts_cuda(stand_in, monkeypatch):
    glass = ga.edwards_anderson(3, seed=1)
    for result, cause in (
        (ga.anneal(glass), "64 replicas are too few"),
        (ga.anneal(glass, replicas=4096, steps=10, threads=1), "before a GPU had started"),
        (ga.average(ga.edwards_anderson(3, 64), [2], steps=8, threads=1), "GPU"),
        (ga.average(ga.edwards_anderson(3, 1024), [2, 1], steps=8, threads=1), "32 blocks of threads"),
        (ga.solve(glass, rounds=1), "too small or too dense"),
    ):
        assert result.backend == "cpu" and cause in result.backend_reason
    assert not stand_in.used and cuda._started_in is None
    assert ga.anneal(glass, replicas=2, steps=2, devices=[0]).backend == "cuda"
    monkeypatch.setattr(workload, "_STARTING_SECONDS", 1e-6)
    assert ga.anneal(glass, replicas=256, steps=1, threads=1).backend == "cuda"


def test_a_sweep_of_many_dense_replicas_is_cut_into_short_kernels(stand_in, monkeypatch):
    monkeypatch.setattr(replica_blocks, "MOST_UPDATES", 3 * 40 * 40)
    dense, options = ga.spin_glass(40, graph="sk", seed=1), {"replicas": 8, "steps": 1, "seed": 1}
    assert bits(ga.anneal(dense, "metropolis", **options)) == bits(
        ga.anneal(dense, "metropolis", backend="cpu", **options)
    )
    assert len(stand_in.opted_in) == 3


def test_a_fault_on_the_gpu_is_a_backend_error(stand_in):
    stand_in.fault = RuntimeError("cudaErrorLaunchTimeout")
    with pytest.raises(ga.BackendError, match="the GPU failed: cudaErrorLaunchTimeout"):
        ga.anneal(ga.edwards_anderson(3), replicas=1, backend="cuda")


def test_a_kernel_that_does_not_compile_is_a_backend_error(stand_in):
    stand_in.broken_kernel = "tour_kmc"
    with pytest.raises(ga.BackendError, match="NVRTC could not compile a kernel for Stand-in, sm_86: unsupported"):
        ga.anneal(ga.random_map(9), replicas=1, backend="cuda")


def test_the_card_says_how_many_blocks_it_holds_and_the_callers_device_is_left_alone(stand_in):
    assert cuda.CudaDevice().resident_blocks == 16
    ga.anneal(ga.edwards_anderson(3), replicas=1, steps=1, backend="cuda")
    assert not hasattr(stand_in.thread, "device")


def test_a_wrong_call_does_not_fit_a_signature():
    with pytest.raises(TypeError):
        signature(pytest.importorskip("cupy").RawKernel).bind("code", "name", flags=())


NO_GPU = {**os.environ, "CUDA_VISIBLE_DEVICES": ""}


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        ("importlib.util.find_spec = lambda name: None", "CuPy is not installed"),
        ("cuda.driver_is_installed = lambda: False", "no NVIDIA driver is installed"),
        ("cuda.driver_is_installed = lambda: True", "CuPy failed with CUDARuntimeError"),
    ],
)
def test_without_a_gpu_auto_says_why_and_cuda_says_what_to_install(setup, cause):
    pytest.importorskip("cupy")
    done = python(
        f"import importlib.util, gpuanneal as ga; from gpuanneal.backends.gpu import cuda; {setup}\n"
        "from gpuanneal.engine import workload; workload.why_not_a_gpu = lambda *_: None\n"
        "result = ga.anneal(ga.edwards_anderson(2), steps=1); print(result.backend, result.backend_reason)\n"
        "ga.anneal(ga.edwards_anderson(2), backend='cuda')",
        env=NO_GPU,
    )
    assert done.stdout.startswith("cpu") and cause in done.stdout
    assert cause in done.stderr and 'pip install ".[cuda13]"' in done.stderr


@pytest.mark.parametrize(
    ("switch", "status", "word"), [("0", 0, "1 skipped"), ("1", 1, "GPUANNEAL_REQUIRE_GPU is set")]
)
def test_the_switch_turns_a_skipped_gpu_test_into_a_failure(switch, status, word):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "tests/backends/test_same_bits.py::test_every_metric_computed_from_points[cuda]",
    ]
    done = subprocess.run(
        command, cwd=ROOT, env={**NO_GPU, "GPUANNEAL_REQUIRE_GPU": switch}, capture_output=True, text=True
    )
    assert done.returncode == status and word in done.stdout


def test_all_visible_gpus_are_used_or_those_that_are_named(stand_in, monkeypatch):
    stand_in.count, options = 3, {"replicas": 6, "steps": 5, "seed": 1}
    monkeypatch.setattr(Threads, "each", lambda _, work, items: [work(item) for item in items])  # The log is shared.
    glass = ga.edwards_anderson(3, seed=1)
    expected = bits(ga.anneal(glass, backend="cpu", **options))
    for devices, used in ((None, {0, 1, 2}), ([2], {2})):
        stand_in.used.clear()
        assert bits(ga.anneal(glass, devices=devices, **options)) == expected and stand_in.used == used
    with pytest.raises(ValueError, match="no GPU 3; CUDA shows 3"):
        ga.anneal(glass, devices=[0, 3])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_after_a_fork_auto_takes_the_cpu_and_says_why(stand_in):
    job = functools.partial(ga.anneal, ga.edwards_anderson(3), replicas=1, steps=1)
    assert job().backend == "cuda"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(job).get(300)
        with pytest.raises(ga.BackendError, match="spawn"):
            pool.apply_async(job, kwds={"backend": "cuda"}).get(300)
    assert result.backend == "cpu" and "does not survive a fork" in result.backend_reason


def test_launches_stay_short_while_another_thread_compiles(monkeypatch):
    lengths, advance = [], CpuEnsemble.advance

    def slow(self, rows, first, last, measuring):
        lengths.append(last - first)
        with stopwatch.compiling():  # The clock stands still, as it does for a compile in any thread.
            time.sleep(0.002 * (last - first))
        advance(self, rows, first, last, measuring)

    monkeypatch.setattr(CpuEnsemble, "advance", slow)
    ga.anneal(ga.edwards_anderson(3), replicas=512, steps=300, backend="cpu")
    assert max(lengths) <= 50
