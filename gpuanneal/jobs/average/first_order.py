"""Finding a first-order transition, from the hysteresis between a cooling and a heating.

Below such a transition the replicas can stay in the supercooled phase, and mix there as if they were in equilibrium.
So a second pilot starts from the most ordered state that is known. Integrating each pilot's energy over β gives the
weights of the two phases. Like the first pilot, this depends on the problem alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.arrays import Floats
from gpuanneal.engine.pilot import pilot_stages
from gpuanneal.kinds.polynomials.parity import satisfying_spins
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.problems.model_protocol import Model
from gpuanneal.results.statistics import mean

_STAGE_RATIO = 1.04
_COARSENESS = 6  # Far below the measured temperatures, only one stage in so many is run.
_MOST_STAGES = 400
_REPLICAS = 8
_MOST_ELIMINATED = 1 << 26  # Spins times terms.
# The standard deviations by which the heating's energy must lie below the cooling's: to show hysteresis, and to tell
# phases apart.
_LEAST_LAG = 1.5
_LEAST_GAP = 3
_LEAST_ENTROPY = 0.15  # β times the latent heat of a spin. The valleys of one glass differ by less.
_LEAST_WEIGHT = 1e-3  # An ordered phase with less than this share of the weight is of no concern.
_LOG_2 = 0.6931471805599453


class Hysteresis(NamedTuple):
    """The signs of a first-order transition, from a short trial cooling and a short trial heating of an ordered state.

    A run has seen enough of the ordered phase if the mean square distance of its energy from `cooled_energies` is at
    least the square of `least_distances`. Both are per spin, for each measured temperature.
    """

    melting_beta: float
    cooled_energies: Floats
    least_distances: Floats


def hysteresis(model: Model, measured: Floats) -> Hysteresis | None:
    """Look for an ordered phase that outlasts a heating, and that has weight at one of the `measured` values of β.

    Only polynomials are tried.
    """
    if not isinstance(model, PolynomialModel):
        return None
    unit = math.ldexp(1, 28 - model.shift)  # In this unit no square of an energy overflows.
    if not len(betas := _stages(model, measured)):
        return None
    cooled, last_states = _energies(model, betas, None, unit)
    start, symmetries = _most_ordered(model, last_states)
    heated = _energies(model, betas[::-1].copy(), start, unit)[0][::-1]
    gaps = mean(cooled, 1) - mean(heated, 1)
    # Over five stages, since one has too few replicas to give a spread.
    padded = np.pad(_variance(cooled) + _variance(heated), 2, "edge")
    spreads = np.sqrt(mean(np.lib.stride_tricks.sliding_window_view(padded, 5), 1) / 2) + 1e-9 * np.abs(cooled).max()
    lags = gaps > _LEAST_LAG * spreads
    lags[:-1] &= lags[1:]  # A single stage can stand out by chance.
    if not lags.any():
        return None

    widths = np.diff(betas * unit, prepend=0)[:, None]
    of_cooled = model.size * _LOG_2 - np.cumsum(widths * (cooled + np.vstack([cooled[:1], cooled[:-1]])) / 2, axis=0)
    parts = np.vstack([widths[1:] * (heated[1:] + heated[:-1]) / 2, -betas[-1] * unit * heated[-1:]])
    of_heated = symmetries * _LOG_2 + np.cumsum(parts[::-1], axis=0)[::-1]
    log_odds = mean(of_heated, 1) - mean(of_cooled, 1)
    doubt = 2 * np.sqrt((_variance(of_heated) + _variance(of_cooled)) / _REPLICAS)
    least, most = (1 / (1 + portable.exp(np.clip(-log_odds + sign * doubt, -30, 30))) for sign in (1, -1))

    places = np.minimum(np.searchsorted(betas, measured), len(betas) - 1)
    first = int(np.argmax(lags))
    if places[-1] < first or most[first : places[-1] + 1].max() < _LEAST_WEIGHT:
        return None
    # A share w of ordered states gives a mean square distance of w gap². Less is asked, since w is only an estimate.
    are_phases = (gaps > _LEAST_GAP * spreads) & (betas * unit * gaps > _LEAST_ENTROPY * model.size)
    distances = np.sqrt(np.maximum(least / 2, most / 10)) * gaps * are_phases
    energies = mean(cooled, 1) * unit + model.constant
    return Hysteresis(
        float(betas[max(first - 1, 0)]), energies[places] / model.size, distances[places] * unit / model.size
    )


def _stages(model: PolynomialModel, measured: Floats) -> Floats:
    """Return the values of β for the trial cooling and heating that look for hysteresis.

    There are none if the `measured` values of β are too hot for any order.
    """
    terms = model.terms
    largest_field = np.bincount(terms.members, np.abs(terms.weights)[terms.owners()]).max()
    if measured[-1] * largest_field < 1:  # Even in mean-field theory, order needs more.
        return np.zeros(0)
    hottest, coldest = 0.8 / largest_field, 4 * model.default_betas(1)[1]
    betas = hottest * np.cumprod(np.full(_MOST_STAGES, _STAGE_RATIO))
    is_needed = (betas < 1.2 * measured[-1]) | (np.arange(_MOST_STAGES) % _COARSENESS == 0)
    betas = betas[is_needed & (betas < coldest)]
    return np.union1d(betas, measured[(hottest < measured) & (measured < betas[-1])])


def _energies(
    model: PolynomialModel, betas: Floats, start: NDArray[np.int8] | None, unit: float
) -> tuple[Floats, NDArray[np.int8]]:
    """Sweep a few replicas at each of `betas` in turn. Return their energies as [β, replica], and their last states."""
    energies = []
    for ensemble in pilot_stages(model, betas, _REPLICAS, start):
        energies.append(np.ldexp(ensemble.energies(best=False).astype(np.float64), -model.shift) / unit)
    return np.array(energies[1:]), ensemble.states(False, slice(None))


def _variance(values: Floats) -> Floats:
    return mean(np.square(values - mean(values, 1)[:, None]), 1) * _REPLICAS / (_REPLICAS - 1)


def _most_ordered(model: PolynomialModel, cooled: NDArray[np.int8]) -> tuple[NDArray[np.int8], int]:
    """Return the lowest of the cooled, uniform and solved states, and log₂ of the copies that symmetry gives it."""
    states = [*cooled, np.ones(model.size, np.int8), np.full(model.size, -1, np.int8)]
    symmetries = 0
    if not model.is_binary and model.size * len(model.weights) <= _MOST_ELIMINATED:
        solved, symmetries = satisfying_spins(model.terms, model.size)
        states.append(solved)
    return states[int(np.argmin(model.problem.core.values(np.array(states))))], symmetries
