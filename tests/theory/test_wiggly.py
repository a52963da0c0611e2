import numpy as np
import pytest
from scipy import special

from gpuanneal.theory import MasterEquation, Wiggly

BASIN = Wiggly(spacing=0.1, barrier=1, reach=50)
TIMES = 20.0 * np.arange(1, 21)
STEPWISE = 1 + 2.0 * np.arange(20)


def test_the_continuum_limit_has_the_levels_n_beta_d():
    fine = Wiggly(0.01, 1.5, 400)
    assert fine.diffusion(2) == pytest.approx(1e-4 * np.exp(-3))
    assert fine.system(2).spectrum(count=4)[1:] == pytest.approx(np.arange(1, 4) * 2 * fine.diffusion(2), rel=0.02)
    MasterEquation(fine.energies, fine.system(2).rates(), 2)  # Which checks detailed balance.


def test_the_fastest_stable_schedule_is_the_integral_of_the_bound():
    times = np.geomspace(1, 1e40, 30)
    betas = BASIN.fastest_stable(1, times)

    def primitive(beta):
        return (special.expi(beta) - np.exp(beta) / beta) / 0.01

    assert primitive(betas) - primitive(1) == pytest.approx(times, rel=1e-5)
    assert np.diff(betas)[-1] / np.diff(np.log(times))[-1] == pytest.approx(1, abs=0.03)
    assert Wiggly(barrier=0).fastest_stable(1, [50, 200]) == pytest.approx([2, np.inf])


def test_steps_freeze_without_lambda_and_keep_up_with_the_exact_projector():
    frozen, pulled = (BASIN.cool(TIMES, STEPWISE, lam) for lam in (0, 1))
    assert frozen[-1] > 0.4 and pulled == pytest.approx(0.5 / STEPWISE, rel=1e-4)


@pytest.mark.parametrize("lam", [0, 3])
def test_sampling_follows_the_local_master_equation_and_not_the_exact_projector(lam):
    coarse = Wiggly(0.3, 0.2, 15)
    found = coarse.sample(TIMES, STEPWISE, lam, replicas=4000, seed=1)
    assert np.abs((found.mean - coarse.cool(TIMES, STEPWISE, lam, "local")) / found.error).max() < 4
    assert np.abs((found.mean - coarse.cool(TIMES, STEPWISE, 3)) / found.error).max() > 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Wiggly(spacing=0), "spacing must be at least"),
        (lambda: Wiggly(reach=10**9), "reach must be at most"),
        (lambda: BASIN.cool([2, 1], [1, 2]), "each larger than the last"),
        (lambda: BASIN.cool([1, 2], [1]), "a value for each of the 2 times"),
        (lambda: BASIN.sample([1e12], [1], 1), "limit for sampling"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
