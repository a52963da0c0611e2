"""`gpuanneal.testing` must pass equal runs, and fail a faulty kernel."""

import pytest

import gpuanneal as ga
from gpuanneal.testing import assert_same_bits
from tests.backends.test_emulator import edit_kernels
from tests.support import dense_ising

GLASSES = ga.edwards_anderson(3, 3, seed=1)
BACKENDS = ("cpu", "emulator")


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ([ga.random_map(12, seed=1)], {"replicas": 2, "steps": 40, "trace": True}),
        ([GLASSES, [1, 2]], {"job": ga.average, "steps": 4}),
        ([ga.edwards_anderson(7, seed=1)[0]], {"job": ga.solve, "rounds": 1}),
    ],
)
def test_every_job_passes(arguments, options):
    assert_same_bits(*arguments, backends=BACKENDS, **options)


def test_a_faulty_kernel_fails_and_the_message_says_where(monkeypatch):
    edit_kernels(monkeypatch, lambda code: code.replace("0x9E3779B9u", "0x9E3779B8u"))
    with pytest.raises(AssertionError, match=r"cpu and emulator differ in: .*final_states"):
        assert_same_bits(GLASSES, replicas=2, steps=40, backends=BACKENDS)


@pytest.mark.parametrize("options", [{"backends": ["cpu", "cpu"]}, {"backends": ["cpu", "auto"]}, {"time_limit": 1}])
def test_a_comparison_that_could_show_nothing_is_refused(options):
    with pytest.raises(ValueError, match=r"at least two|the clock"):
        assert_same_bits(GLASSES, **options)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (dense_ising(60), {"job": ga.solve, "rounds": 1}),
        (dense_ising(8), {"job": ga.solve}),
        (ga.random_map(30, seed=1), {"job": ga.solve, "rounds": 1}),
        (GLASSES[0], {"steps": 0}),
    ],
)
def test_it_fails_if_no_kernel_ran(problem, options):
    with pytest.raises(AssertionError, match="no backend was tested"):
        assert_same_bits(problem, backends=BACKENDS, **options)
