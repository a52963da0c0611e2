"""Random numbers and elementary functions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gpuanneal as ga
from gpuanneal import portable, streams
from gpuanneal.backends.reference.arithmetic import exp2, fma
from gpuanneal.backends.reference.philox import Stream, continued, philox
from gpuanneal.kinds.spins.steps.metropolis.reference import allowance

ONES = 0xFFFFFFFF


@pytest.mark.parametrize(
    ("counter", "key", "output"),
    [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((ONES,) * 4, (ONES,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, output):
    assert philox(counter, key) == output


def test_the_compiled_generator_is_the_same():
    words = streams.words(0xFEDCBA9876543210, streams.START, 77, range(5, 7), 100)
    assert words[1].tolist() == Stream(0x76543210, 0xFEDCBA98, 77, 6).draw(streams.START, 0, 25).T.ravel().tolist()


def lattice_merit(multiplier):
    """The spectral test in two dimensions, by Gauss's reduction: 1 is the best there is."""
    a, b = np.array([2**32, 0], object), np.array([-multiplier, 1], object)
    while b @ b < a @ a:
        a, b = b, a - round(Fraction(a @ b, b @ b)) * b
    return math.sqrt(a @ a / 2**32 / math.sqrt(4 / 3))


def test_choices_from_one_word_are_evenly_spread():
    assert min(lattice_merit(pow(streams.STIR, lag, 2**32)) for lag in (1, 2, 3)) > 0.3
    assert lattice_merit(65539) > lattice_merit(3) < 0.001


def test_the_steps_exponential_is_good_to_four_parts_in_a_million():
    x, step = np.linspace(-60, 30, 100_001, dtype=np.float32), ga.KMC().step_settings()
    assert exp2(x, step.rounder) == pytest.approx(step.unit * np.exp2(x.astype(float)), rel=4e-6, abs=0)
    assert exp2(np.float32(0), step.rounder) == step.unit


def test_a_sweeps_chances_are_good_to_three_parts_in_a_million():
    words = np.unique(np.geomspace(2, 2**32 - 1, 200_001).astype(np.int64) & ~1)
    x = allowance(words).astype(float)
    assert np.allclose(np.minimum(2**-x, 2 ** (-(x + 0.5) / 2)), words / 2**32, rtol=3e-6, atol=0)


def test_the_words_of_a_run_are_uniform_and_unrelated():
    words = continued(Stream(1, 2, 3, 4).draw(streams.SWEEP, 0, 20_000), 32)
    halves = np.stack([words >> 16, words & 0xFFFF], axis=-1).reshape(-1, 64) / 2**16
    assert np.abs(np.corrcoef(halves.T) - np.eye(64)).max() < 4.5 / np.sqrt(20_000)
    cells = np.bincount((halves[:, 1:] * 32 // 1 * 32 + halves[:, :-1] * 32 // 1).astype(int).ravel())
    assert stats.chisquare(cells).pvalue > 1e-3


def test_fused_multiply_add_rounds_once():
    a, b, c = np.float32([2**-24 + 2**-47, 1 - 2**-23, 1 + 2**-23])  # a * b + c is just below a tie.
    assert np.float32(float(a) * float(b) + float(c)) != c
    assert fma(a, b, c) == c


def test_portable_functions_agree_with_the_library():
    x = np.linspace(-30, 30, 10_000)
    assert portable.exp(x) == pytest.approx(np.exp(x), rel=1e-14, abs=0)
    assert portable.log(np.exp(x)) == pytest.approx(x, abs=1e-14)
    assert portable.sin_turns(x / 10) == pytest.approx(np.sin(2 * np.pi * x / 10), abs=1e-14)
