import gc
import os
import signal
from pathlib import Path

import pytest

from gpuanneal import cli, stopwatch
from gpuanneal.backends import choose_machine
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.backends.gpu import cuda
from gpuanneal.backends.gpu.cuda import CudaDevice, NoCudaError
from gpuanneal.jobs import executor
from gpuanneal.kinds.spins.steps.grouped.cpu import CpuGroupEnsemble
from tests.formats.test_read import MAP

DATA = Path(os.environ.get("GPUANNEAL_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
gc.set_threshold(100_000)  # Numba leaves millions of objects for each collection to look through.
# A shell starts a background job with Ctrl-C ignored. The tests that interrupt a search would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("GPUANNEAL_DATA does not name the folder of public instances")
    return DATA


@pytest.fixture
def clock(monkeypatch):
    """A replica's step takes `clock["step"]` seconds, and nothing else takes any."""
    state = {"now": 0.0, "step": 1e-5}

    def timed(advance):
        def advance_and_tick(self, rows, first, last, measuring=False):
            advance(self, rows, first, last, measuring)
            state["now"] += state["step"] * len(rows) * (last - first)

        return advance_and_tick

    for ensemble in (CpuEnsemble, CpuGroupEnsemble):
        monkeypatch.setattr(ensemble, "advance", timed(ensemble.advance))
    monkeypatch.setattr(stopwatch, "now", lambda: state["now"])
    return state


@pytest.fixture
def limit_batches(monkeypatch):
    """Sets attributes, such as `batch_bytes`, on every backend that a run chooses."""

    def limit(**limits):
        def limited(*arguments):
            machine = choose_machine(*arguments)
            for backend in machine.backends:
                vars(backend).update(limits)
            return machine

        monkeypatch.setattr(executor, "choose_machine", limited)

    return limit


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder with a tiny map, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cuda, "driver_is_installed", lambda: False)
    (tmp_path / "tiny.tsp").write_text(MAP)

    def command(line, *more):
        return cli.run([*line.split(), *more]), *capsys.readouterr()

    return command


def pytest_sessionstart(session):
    """A run of only the tests that need a GPU fails at once without one, since it would otherwise skip them all."""
    if session.config.getoption("markexpr").strip() == "gpu" and not session.config.getoption("collectonly"):
        try:
            CudaDevice()
        except NoCudaError as error:
            pytest.exit(f"the tests marked gpu need a GPU, but {error.cause}", pytest.ExitCode.TESTS_FAILED)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """Mark each test that takes the fixture `gpu`, or has a parameter that is "cuda" or a list that holds it."""
    for item in items:
        values = item.callspec.params.values() if hasattr(item, "callspec") else ()
        names = [name for value in values for name in (value if isinstance(value, list) else [value])]
        if "gpu" in item.fixturenames or any(isinstance(name, str) and name == "cuda" for name in names):
            item.add_marker(pytest.mark.gpu)


@pytest.fixture(scope="session")
def first_gpu():
    """With GPUANNEAL_REQUIRE_GPU=1, the absence of a GPU is a failure and not a skip."""
    try:
        return CudaDevice()
    except NoCudaError as error:
        if os.environ.get("GPUANNEAL_REQUIRE_GPU", "0") not in ("", "0"):
            pytest.fail(f"GPUANNEAL_REQUIRE_GPU is set, but {error.cause}")
        pytest.skip(f"no GPU: {error.cause}")


@pytest.fixture
def gpu(request):
    """A real GPU."""
    assert request.node.get_closest_marker("gpu"), "this test needs a GPU, so give it the marker gpu"
    return request.getfixturevalue("first_gpu")


@pytest.fixture(params=["emulator", "cuda"])
def device(request):
    from gpuanneal.backends.gpu.emulator import EmulatedDevice

    return request.getfixturevalue("gpu") if request.param == "cuda" else EmulatedDevice()


@pytest.fixture(params=["cpu", "emulator", "cuda"])
def backend(request):
    """The name of each backend that is compared with the reference."""
    if request.param == "cuda":
        request.getfixturevalue("gpu")
    return request.param


@pytest.fixture
def no_proofs(monkeypatch):
    """Small problems are searched as large ones are."""
    monkeypatch.setattr("gpuanneal.kinds.spins.search.variable_elimination.MOST_ENTRIES", 0)
    monkeypatch.setattr("gpuanneal.kinds.spins.search.variable_elimination.MOST_ENUMERATED", 0)
    monkeypatch.setattr("gpuanneal.kinds.tours.search.held_karp.MOST_STOPS", 0)
    monkeypatch.setattr("gpuanneal.kinds.constrained.search.restarts.every_state", lambda problem: None)


@pytest.fixture
def no_small_searches(monkeypatch):
    """Small problems have the rounds of large ones, which anneal on the backend."""
    monkeypatch.setattr("gpuanneal.kinds.tours.search.small_maps.MOST_CITIES", 0)
    monkeypatch.setattr("gpuanneal.kinds.spins.search.small_graphs.MOST_SPINS", 0)


@pytest.fixture(params=["proven", "searched"])
def proven_or_searched(request):
    if request.param == "searched":
        request.getfixturevalue("no_proofs")
