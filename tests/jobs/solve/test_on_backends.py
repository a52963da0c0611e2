"""`solve` takes its steps on the backend, and says so truly."""

import pytest

import gpuanneal as ga
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.kinds.search import Workload
from gpuanneal.kinds.spins.search import spin_searches as search
from gpuanneal.kinds.spins.search.spin_strategy import SpinStrategy
from gpuanneal.kinds.spins.steps.chains.gpu import ChainBlocks
from gpuanneal.testing import assert_same_bits
from tests.backends.test_emulator import edit_kernels
from tests.support import dense_ising, solution_bits

GLASSES = {kind: ga.edwards_anderson(4, 5, couplings=kind, seed=1) for kind in ("gaussian", "bimodal")}
BACKENDS = ["cpu", "emulator"]


@pytest.fixture
def batches(monkeypatch):
    """The models and the packs of each batch of chains that a device is given."""
    seen, load = [], ChainBlocks.__init__

    def noted(self, placement, batch):
        seen.append((len(batch.models), len(batch.starts) // 32))
        load(self, placement, batch)

    monkeypatch.setattr(ChainBlocks, "__init__", noted)
    return seen


@pytest.mark.parametrize("kind", GLASSES)
def test_both_styles_of_round_give_the_same_bits(kind, no_proofs, no_small_searches):
    assert_same_bits(GLASSES[kind][0], job=ga.solve, rounds=2, keep=8, backends=BACKENDS)
    result = ga.solve(GLASSES[kind][0], rounds=1, backend="emulator")
    assert result.backend == "emulator" and result.evaluations > 0


def test_a_spoilt_kernel_is_caught(no_small_searches, monkeypatch):
    edit_kernels(monkeypatch, lambda code: code.replace("-weight) * 2", "-weight)"), "ising_chains")
    with pytest.raises(AssertionError, match="cpu and emulator differ"):
        assert_same_bits(ga.edwards_anderson(6, seed=1), job=ga.solve, rounds=1, backends=BACKENDS)


def test_a_run_with_no_step_tests_no_backend():
    with pytest.raises(AssertionError, match="no step was taken on cpu or emulator"):
        assert_same_bits(GLASSES["gaussian"], steps=0, backends=BACKENDS)
    with pytest.raises(AssertionError, match="no step was taken"):
        assert_same_bits(GLASSES["gaussian"][0], job=ga.solve, target=1e9, backends=BACKENDS)


def test_an_exact_answer_is_said_to_be_one_and_names_no_device():
    small = ga.edwards_anderson(3, dim=2, seed=1)[0]
    with pytest.raises(AssertionError, match="solves them exactly"):
        assert_same_bits(small, job=ga.solve, backends=BACKENDS)
    result = ga.solve(small, backend="emulator")
    assert (result.backend, result.backend_reason) == ("cpu", "no step was taken on emulator")


def test_the_packs_of_many_problems_share_a_batch_and_keep_their_bits(no_proofs, batches, monkeypatch):
    monkeypatch.setattr(EmulatedDevice, "resident_blocks", 64)
    options = {"rounds": 1, "seed": 1, "keep": 4}
    found = ga.solve(GLASSES["gaussian"], backend="emulator", **options)
    assert batches == [(5, 10)]
    assert solution_bits(found) == solution_bits(ga.solve(GLASSES["gaussian"], backend="cpu", **options))


def test_under_a_time_limit_a_round_fills_the_device(no_proofs, no_small_searches, batches, monkeypatch, clock):
    monkeypatch.setattr(EmulatedDevice, "resident_blocks", 28)
    ga.solve(GLASSES["bimodal"][0], time_limit=60, rounds=1, backend="emulator")
    assert batches == [(1, 7)]


def test_the_regions_of_a_huge_problem_share_a_batch(batches, monkeypatch):
    monkeypatch.setattr("gpuanneal.kinds.spins.search.regions.FEWEST_SPINS", 1000)
    assert_same_bits(ga.edwards_anderson(60, dim=2, seed=1), job=ga.solve, rounds=1, backends=BACKENDS)
    assert sum(models for models, _ in batches) == 8 > len(batches)


def test_chains_that_are_late_still_end_quenched(clock, monkeypatch):
    glass = ga.edwards_anderson(16, seed=1)[0]
    clock["step"] = 2e-5  # Twenty times the planned time, so the first round would take 0.8 s.
    monkeypatch.setattr(SpinStrategy, "_renormalised", lambda self, states, *_: self.offer(states[0]))
    result = ga.solve(glass, time_limit=0.6, rounds=1, seed=1, backend="cpu", threads=1)
    assert result.seconds < 0.6 and result.problems[0].best < -1.63 * glass.size  # The descent gives -1.60.


@pytest.mark.parametrize(
    ("problem", "workload", "cause"),
    [
        (ga.edwards_anderson(10)[0], Workload(1, 10, None, 16), None),
        (ga.edwards_anderson(10)[0], Workload(1000, None, None, 16), None),
        (ga.edwards_anderson(10)[0], Workload(1, 1, None, 16), "before a GPU had started"),
        (ga.edwards_anderson(10)[0], Workload(3, None, None, 16), "too few chains"),
        (dense_ising(300), Workload(1, 60, None, 16), "too dense"),
    ],
)
def test_auto_takes_a_gpu_for_long_searches_of_sparse_spins(problem, workload, cause):
    found = search.why_not_a_gpu(problem, workload)
    assert found is None if cause is None else cause in found
