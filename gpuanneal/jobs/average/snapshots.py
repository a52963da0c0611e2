"""The optional measurements of an average, most of which come from snapshots of the states.

A batch keeps its snapshots packed, as [pair, temperature, moment, replica, byte]. A moment is the time of one snapshot.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuanneal import checks
from gpuanneal.arrays import Floats
from gpuanneal.jobs.average.recipes import OBSERVABLES
from gpuanneal.jobs.measuring import UserFunction, UserFunctions, checked_functions
from gpuanneal.kinds.measuring import Meter, Packed, SampleSet
from gpuanneal.problems.base import Problem
from gpuanneal.results.problem_result import widened
from gpuanneal.results.statistics import mean

KEPT = ("overlaps", "configurations")
MOMENTS = 64

_SWEEPS_A_MOMENT = 64  # In a long run, so that errors go on falling as it grows.
_MOST_BYTES = 1 << 20  # Of the configurations of one pair.
_TAKEN_NAMES = (*OBSERVABLES, *KEPT, "histogram", "log_z", "swap_rates", "round_trips", "couplings", "lost")
_COLUMNS = ("temperature", "spins", "side", "samples", "equilibrated", "lattice", "field", "boundaries")
_PARTS = 16  # For the error of a lone sample.


class Extras(NamedTuple):
    """The optional measurements that `average` was asked for. A function is None if the run was read from a file."""

    connected: bool = False
    observe: UserFunctions = {}  # noqa: RUF012
    keep: tuple[str, ...] = ()
    order_parameter: str = "none"

    @property
    def need_configurations(self) -> bool:
        return self.connected or self.order_parameter != "none" or bool(self.observe) or "configurations" in self.keep

    def parts(self, samples: SampleSet, bits: Packed, first: int) -> dict[str, Floats]:
        """Compute the optional observables from snapshots, as time averages with axes [sample, part, temperature].

        `bits` comes from `by_sample`, and starts at sample number `first`. The parts give the error of a
        lone sample. They are its pairs of replicas if there are enough, since those are independent however slowly the
        spins change. Otherwise, and for a user's functions, they are equal blocks of the measured time.
        """
        moments = bits.shape[2]
        pairs = bits.shape[3] // 2
        is_by_pairs = pairs >= _PARTS
        meter, problems = samples.meter, samples.problems
        series = {}
        if self.connected:
            series = _connected_by_pairs(meter, bits) if is_by_pairs else meter.connected(bits)
        if self.order_parameter != "none":
            listed = [problems[number] for number in range(first, first + len(bits))]
            taken = _pair_after_pair(bits) if is_by_pairs else bits
            by_replica = meter.order_series(self.order_parameter, self.connected, taken, listed)
            series |= {name: mean(values, 3) for name, values in by_replica.items()}
        for name, function in self.observe.items():
            assert function is not None
            series[name] = np.array(
                [_observed(name, function, problems[n], meter, each) for n, each in enumerate(bits, first)]
            )
        blocks = int(np.gcd(moments, _PARTS))
        counts = {moments * pairs: pairs, moments: blocks if blocks > 2 else moments}  # By the length of a series.
        return {n: mean(v.reshape(*v.shape[:2], counts[v.shape[2]], -1), 3).swapaxes(1, 2) for n, v in series.items()}


def by_sample(bits: Packed, pairs: int) -> Packed:
    """Regroup snapshots of packed states by disorder sample, as [sample, temperature, snapshot, replica, byte].

    The first axis of `bits` runs over replica pairs, of which each sample has `pairs`.
    """
    regrouped = np.moveaxis(bits.reshape(-1, pairs, *bits.shape[1:]), 1, 3)
    return np.ascontiguousarray(regrouped).reshape(*regrouped.shape[:3], 2 * pairs, -1)


def _observed(name: str, function: UserFunction, sample: Problem, meter: Meter, bits: Packed) -> Floats:
    """Apply a user's `function` to the snapshots `bits` of one `sample`, and return [temperature, snapshot]."""
    found = np.empty(bits.shape[:2])
    for place, taken in enumerate(bits):
        values = np.asarray(function(sample, widened(meter.unpacked(taken))))
        if values.dtype.kind not in "biuf" or values.shape not in (taken.shape[:1], taken.shape[:2]):
            raise ValueError(
                f"the function {name!r} must return real numbers of shape {taken.shape[:1]} or {taken.shape[:2]}, "
                f"for each moment or for each replica too, not {values.dtype} of shape {values.shape}"
            )
        found[place] = values if values.ndim == 1 else mean(values.astype(np.float64), 1)
    return found


def _pair_after_pair(bits: Packed) -> Packed:
    """Concatenate the snapshots of all of a sample's replica pairs, as if they were one longer series of a single pair.

    `bits` and the result hold packed states as [sample, temperature, snapshot, replica, byte].
    """
    by_pair = bits.reshape(*bits.shape[:3], -1, 2, bits.shape[4]).swapaxes(2, 3)
    return np.ascontiguousarray(by_pair).reshape(*bits.shape[:2], -1, 2, bits.shape[4])


def _connected_by_pairs(meter: Meter, bits: Packed) -> dict[str, Floats]:
    """Compute the connected susceptibilities as the jackknife's pseudo-values, for one pair after another.

    A rare valley counts only when two of the four replicas are in it, which fixed sets of four would seldom see. So
    each pair meets every other in turn. A meeting belongs to both, and so its deviation from the mean counts twice.
    """
    moments = bits.shape[2]
    pairs = bits.shape[3] // 2
    places = np.arange(pairs * moments)
    shifts = moments * (1 + places % moments % (pairs - 1))
    pair = _pair_after_pair(bits)
    meetings = meter.connected(np.concatenate([pair, pair.take(places + shifts, axis=2, mode="wrap")], axis=3))
    return {
        name: _pseudo_values(values, values.take(places - shifts, axis=2, mode="wrap"), pairs)
        for name, values in meetings.items()
    }


def _pseudo_values(as_first: Floats, as_second: Floats, pairs: int) -> Floats:
    """Combine each pair's values as the first and as the second in a set of four replicas, [sample, T, snapshot].

    The deviations from the mean add up. That is right for what is due to a pair, but counts twice the variance that is
    due to chance in a single set. The difference of the two values measures that part, so it is taken out again.
    """
    centre = mean(as_first, 2)[..., None]
    deviations = as_first + as_second - 2 * centre
    by_pair = (mean(each.reshape(*each.shape[:2], pairs, -1), 3) for each in (deviations, as_first - as_second))
    whole, of_chance = (mean(np.square(values), 2) for values in by_pair)
    kept = np.fmax(1 - of_chance / np.where(whole > 0, 2 * whole, 1), 0.5)
    return centre + np.sqrt(kept)[..., None] * deviations


def default_moments(wanted: Extras, sweeps: int, bytes_a_moment: int) -> int:
    """Return the default number of snapshots, a power of two, for a run with `sweeps` at each temperature."""
    if not (wanted.connected or wanted.order_parameter != "none") or "configurations" in wanted.keep:
        return MOMENTS
    return max(MOMENTS, 1 << min(sweeps // _SWEEPS_A_MOMENT, _MOST_BYTES // bytes_a_moment).bit_length() >> 1)


def check_names(observe: object) -> None:
    """Refuse a function in `observe` whose name a result already uses. This is for the start of a run."""
    for name in checked_functions(observe):
        if not name.isidentifier() or name in (*_TAKEN_NAMES, *_COLUMNS) or name.endswith("_error"):
            raise ValueError(f"{name!r} cannot name a function in observe; take a word that no result uses")


def checked_keep(keep: str | Iterable[str]) -> tuple[str, ...]:
    listed = [keep] if isinstance(keep, str) or not np.iterable(keep) else keep
    asked = {checks.choice("keep", name, KEPT) for name in listed}
    return tuple(name for name in KEPT if name in asked)
