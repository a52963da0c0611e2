"""The emulator must be able to find faults in a kernel."""

import os
import re
import signal
import subprocess

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends.gpu import source
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.backends.gpu.host import find_compiler
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.jobs.verify import outcome
from tests.backends import test_grouped_bits, test_same_bits, test_same_bits_in_cycles
from tests.support import python

KINDS = (*test_same_bits.KINDS, "lattices", "dense", "ladders", "every swap", "packed plain ladders")
KINDS += ("signs on a square", "real in a field")
BARRIER = "__syncthreads()"


def differences(kind, block=64, in_shared=True, candidates=64, **device):
    if kind.endswith(" in one warp"):  # Only then does a tour with a matrix lie in shared memory.
        kind, block, candidates = kind.removesuffix(" in one warp"), 32, 32
    if kind in test_same_bits.KINDS:
        batch, expected = test_same_bits.case(kind, candidates)
    elif kind in test_grouped_bits.CASES:
        batch, expected = test_grouped_bits.case(kind)
    else:
        batch, expected = test_same_bits_in_cycles.case(kind.removeprefix("packed "))
    backend = KernelBackend(EmulatedDevice(**device), block, in_shared, kind.startswith("packed "))
    return outcome(backend, batch, 17).differences(expected)


def edit_kernels(monkeypatch, edit, only=""):
    original = source.kernel_source

    def edited(variant, **options):
        return edit(original(variant, **options)) if only in variant.kernel else original(variant, **options)

    monkeypatch.setattr(source, "kernel_source", edited)


def without_barrier(code, number):
    place = [found.start() for found in re.finditer(re.escape(BARRIER), code)][number]
    return code[:place] + code[place + len(BARRIER) :]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order_seed", [0, 2, 3])
def test_the_order_of_threads_changes_nothing(kind, order_seed):
    assert differences(kind, order_seed=order_seed) == ""


@pytest.mark.parametrize("device", [{"architecture": 75}, {"flags": ["-DPORTABLE_FIBERS"]}])
def test_the_paths_for_older_gpus_and_other_processors(device):
    assert differences("spins", **device) == differences("spins", 32, candidates=32, **device) == ""


def in_child(body, **options):
    """A broken kernel may crash, so it gets a process of its own."""
    return python(
        f"import pytest; from tests.backends.test_emulator import *; patch = pytest.MonkeyPatch()\n{body}",
        timeout=200,
        **options,
    )


def announce_launches(monkeypatch, kernel):
    """Print a line before and after each launch of `kernel`, so that a crash can be placed."""
    original = EmulatedDevice.launcher

    def launcher(device, variant, shared_bytes):
        launch = original(device, variant, shared_bytes)

        def announced(*arguments):
            print("entered", flush=True)
            launch(*arguments)
            print("left", flush=True)

        return announced if kernel in variant.kernel else launch

    monkeypatch.setattr(EmulatedDevice, "launcher", launcher)


def is_caught(done, kernel):
    """Tell whether the child got other bits, had a fault named in `kernel`, or crashed inside one of its launches."""
    if done.returncode == 0:
        return bool(re.search(r"differs: \w", done.stdout))
    is_named = re.search(rf"BackendError: {kernel}.* failed in the emulator", done.stderr)
    has_crashed = -done.returncode in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE)
    return done.stdout.endswith("entered\n") and bool(is_named or has_crashed)


# For each kernel: its count of barriers, those that no line above covers, and a case that needs them.
# The last of tour_kmc is tested on ptx, since only a lone warp meets it, and here that waits at the next shuffle.
BARRIERS = [
    ("ising_kmc", 4, range(3), "spins"),
    ("tour_kmc", 7, (3,), "paper"),
    ("tour_kmc", 7, (4, 5), "near in one warp"),
    ("ising_metropolis", 6, (2, 4, 5), "dense"),
    ("ising_metropolis", 6, (5,), "lattices"),
    ("exchange", 2, (1,), "ladders that always swap"),
    ("houdayer", 5, (3, 4), "ladders"),
    ("measure", 3, (2,), "ladders"),
    ("ising_packed", 8, (0, 4, 5, 6), "packed plain ladders"),
    ("ising_multispin", 3, (0,), "signs on a square"),
]


@pytest.mark.parametrize(
    ("kernel", "count", "number", "kind"), [(name, count, n, kind) for name, count, own, kind in BARRIERS for n in own]
)
def test_every_removed_barrier_is_caught(kernel, count, number, kind):
    assert source.kernel_source(source.Variant(kernel, "SEVERAL_WARPS", True)).count(BARRIER) == count
    assert differences(kind) == ""
    done = in_child(
        f"edit_kernels(patch, lambda code: without_barrier(code, {number}), {kernel!r})\n"
        f"announce_launches(patch, {kernel!r})\n"
        f"print('differs:', differences({kind!r}), flush=True)"
    )
    assert is_caught(done, kernel), done.stderr


@pytest.mark.parametrize(
    "body",
    [
        "ctypes.string_at(0)",
        "differences('spins'); ctypes.string_at(0)",
        "print('differs:', differences('spins'))",
        "raise ga.BackendError('exchange failed in the emulator')",
    ],
)
def test_a_failure_outside_the_kernel_is_not_taken_for_a_missing_barrier(body):
    assert not is_caught(in_child(f"import ctypes; announce_launches(patch, 'ising_kmc'); {body}"), "ising_kmc")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("chosen = move;", "chosen = move; __syncthreads();", "wait at different places"),
        ("if (IN_SHARED) block_copy(words,", "shared_memory[size] = 0; block_copy(words,", "beyond its shared memory"),
        ("X(int, stage) X(const", "X(i64, stage) X(const", "takes i8 i8 i8 .* given i8 i8 i4"),
        ("struct Flips {", "struct Flips { nonsense", "could not compile"),
    ],
)
def test_other_faults_are_named(monkeypatch, old, new, message):
    edit_kernels(monkeypatch, lambda code: code.replace(old, new))
    with pytest.raises(ga.BackendError, match=message):
        differences("spins")


@pytest.mark.parametrize(
    ("step", "old", "new"),
    [
        (test_grouped_bits.SIGNS_BATH, "| eights, eights}", "| eights, 0}"),
        (test_grouped_bits.REAL_BATH, "sweep_by(GIBBS,", "sweep_by(PLAIN,"),
    ],
)
def test_a_spoilt_heat_bath_is_seen(monkeypatch, step, old, new):
    expected = test_grouped_bits.from_broken_bonds(4, "reference", step)
    edit_kernels(monkeypatch, lambda code: code.replace(old, new))
    assert not np.array_equal(test_grouped_bits.from_broken_bonds(4, "emulator", step), expected)


@pytest.fixture
def sanitized():
    library = subprocess.check_output(
        [*find_compiler("C++", "the emulator"), "-print-file-name=libasan.so"], text=True
    ).strip()
    if not os.path.isabs(library):
        pytest.skip("the C++ compiler has no libasan.so")
    return {**os.environ, "LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0"}


ASAN = "flags=['-fsanitize=address', '-Og']"


@pytest.mark.parametrize(("block", "in_shared", "kinds"), [(64, True, KINDS), (32, False, ("spins", "near", "dense"))])
def test_the_kernels_are_clean_under_address_sanitizer(block, in_shared, kinds, sanitized):
    assert not any(map(differences, kinds))  # Compiles the Numba routines here, outside the sanitizer.
    done = in_child(f"print([differences(kind, {block}, {in_shared}, {ASAN}) for kind in {kinds}])", env=sanitized)
    assert (done.returncode, done.stdout) == (0, f"{[''] * len(kinds)}\n"), done.stderr


def test_address_sanitizer_sees_a_read_past_the_state(sanitized):
    assert differences("spins", 32, candidates=32) == ""
    edit = "lambda code: code.replace('below(random.a, size)', 'below(random.a, size + 4)')"
    done = in_child(f"edit_kernels(patch, {edit}); differences('spins', 32, True, 32, {ASAN})", env=sanitized)
    assert "ERROR: AddressSanitizer" in done.stderr


def test_a_missing_compiler_is_explained(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(ga.BackendError, match=r"no-such-compiler.*Install g\+\+"):
        ga.anneal(ga.Ising(np.zeros((2, 2))), backend="emulator")
