"""Finite-size scaling of a study."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gpuanneal import checks
from gpuanneal.jobs.scale import crossings
from gpuanneal.jobs.scale.curves import Curve, curve_of
from gpuanneal.jobs.scale.eta import EtaFit, eta_fit
from gpuanneal.jobs.scale.fit import Fit, Points, fitted
from gpuanneal.jobs.scale.ratios import IN_A_FIELD, Ratio, RatioFunction, ratio_for
from gpuanneal.jobs.scale.result import Scaling
from gpuanneal.results.averages import Averages
from gpuanneal.results.data import Estimate
from gpuanneal.results.statistics import LEAST_QUALITY
from gpuanneal.results.text import printable

_FEWEST_TEMPERATURES = 3
_FEWEST_SIZES = 3  # A fit keeps at least this many sizes, and one more if it has corrections.
_LOOSEST = 0.1  # The error of Tc, over Tc.
_SMALL_SIDE = 8
_SMALL_SIZE = 256


def scaling(
    runs: Iterable[Averages], observable: str | RatioFunction | None = None, *, omega: float = 1.0, power: float = 0.0
) -> Scaling:
    """Find a transition's temperature and exponents from the averages of several sizes.

    Only temperatures that passed the checks of equilibration are used. Errors are statistical, and come from drawing
    each size's samples again. The fit that is chosen has corrections to scaling if four sizes or more allow that,
    and leaves out small sizes only if it must.

    Args:
        runs: An `Averages` for each of two sizes or more, of one model, at three temperatures or more.
        observable: A ratio that is the same for all sizes at Tc, and grows as T falls. By default it suits the model:
            "magnetic_correlation_length" or "order_binder" for a magnet; "connected_correlation_length" or
            "connected_susceptibility_ratio", which is χ / N^(1/3), in a field; else "correlation_length" or "binder".
            It can also be "magnetization_binder", the name of any other observable, or a function. That takes a
            mapping from the observables' names to arrays, and N, and works element by element.
        omega: The exponent of the corrections to scaling. It is near 1 for glasses in three dimensions.
        power: A named observable is divided by N to this power.

    Returns:
        The estimates, the crossings and the fits. Read `advice` before you believe them.

    Raises:
        ValueError: The runs are too few, of one size, of different models, or lack the observable.
        TypeError: They are not results of `average`.

    Examples:
        >>> sizes = [ga.spin_glass(side, 32, dim=2, bias=1, seed=1) for side in (4, 6, 8)]
        >>> found = ga.scaling(ga.study(sizes, [2.0, 2.1, 2.2, 2.3, 2.4, 2.5], seed=1))
        >>> bool(2.1 < found.critical_temperature.mean < 2.4)
        True
    """
    listed = _checked_runs(runs)
    ratio = ratio_for(listed, observable, checks.real("power", power))
    if checks.real("omega", omega, 0) == 0:
        raise ValueError("omega must be above 0")
    on_lattice = all(run.side for run in listed)
    advice = list(_doubts_about(listed, ratio, on_lattice))
    measured, estimates = zip(
        *(curve_of(run, ratio, run.side or 0 if on_lattice else run.size) for run in listed), strict=True
    )
    if ratio.name not in listed[0].observables:
        listed = [
            replace(run, observables=run.observables | {ratio.name: own})
            for run, own in zip(listed, estimates, strict=True)
        ]
    curves = [curve for curve in measured if len(curve.betas) >= _FEWEST_TEMPERATURES]
    if len(curves) < 2:
        raise ValueError(
            f"scaling needs two sizes with {_FEWEST_TEMPERATURES} temperatures each at which they are in equilibrium "
            f"and {ratio.name} is resolved; these have {', '.join(str(len(curve.betas)) for curve in measured)}"
        )
    if left_out := sorted({curve.length for curve in measured} - {curve.length for curve in curves}):
        advice.append(f"the sizes {', '.join(map(str, left_out))} have too few usable temperatures, and are left out")
    pairs = [
        (small, large)
        for (i, small), (j, large) in itertools.combinations(enumerate(curves), 2)
        if j == i + 1 or large.length == 2 * small.length
    ]
    found = [crossings.crossing_of(*pair) for pair in pairs]

    fits: list[Fit] = []
    # The largest size may have too few samples to decide alone.
    widest = next((large for large in curves[:0:-1][:2] if not _why_no_transition(curves[0], large)), None)
    cause = None if widest else _why_no_transition(curves[0], curves[-1])
    crossing = crossings.crossing_of(curves[0], widest) if widest else None
    if crossing:
        fits = list(_fits(curves, crossing, float(omega)))
    elif ratio.name in ("binder", "correlation_length") and _has_field(listed):
        cause = f"{ratio.name} says nothing of a transition in a field"
    elif not ratio.belongs_to and curves[-1].ratios[0, -1] < curves[-1].ratios[0, 0]:
        cause = f"{ratio.name} falls with the temperature, and a ratio must grow; take its inverse or its negative"
    advice[:0] = [cause] if cause else []
    unknown = Estimate(*np.full(2, np.nan))
    of_eta: list[EtaFit | None] = []
    if on_lattice and ratio.susceptibility and crossing:
        sizes = ([curve for curve in curves if curve.length >= fit.smallest] for fit in fits)
        of_eta = [eta_fit(own, float(crossing.ratio.mean), fit.omega) for own, fit in zip(sizes, fits, strict=True)]
        fits = [fit._replace(eta=own.eta) if own else fit for fit, own in zip(fits, of_eta, strict=True)]
    elif not (on_lattice and ratio.susceptibility):
        found = [own._replace(eta=unknown) for own in found]
    fit = _chosen(fits)
    chosen_eta = _chosen_eta([own for own in of_eta if own], "overlap" in ratio.belongs_to)
    if not cause:
        advice += _doubts_about_fit(fit, fits, curves)
    if chosen_eta and chosen_eta.quality < LEAST_QUALITY:
        advice.append("no fit of eta is good, so its error is too low; add larger sizes, or temperatures near Tc")
    if chosen_eta and any(own and abs(own.eta.mean - chosen_eta.eta.mean) > 2 * own.eta.error for own in of_eta):
        advice.append("the fits of eta differ by more than their errors, so it still drifts with size")
    temperature, nu = fit[-3:-1] if fit else (unknown,) * 2
    return Scaling(
        critical_temperature=temperature,
        nu=nu,
        eta=chosen_eta.eta if chosen_eta else unknown,
        eta_of=ratio.belongs_to,
        eta_fit=chosen_eta,
        observable=ratio.name,
        crossings=tuple(found),
        fits=tuple(fits),
        fit=fit,
        advice=tuple(advice),
        runs=tuple(listed),
    )


def _checked_runs(runs: Iterable[Averages]) -> list[Averages]:
    listed = list(runs) if isinstance(runs, Iterable) else [runs]
    if wrong := [run for run in listed if not isinstance(run, Averages)]:
        raise TypeError(f"scaling takes a list of results of average, not {wrong[0]!r}")
    listed = sorted((run for run in listed if run.samples), key=lambda run: run.size)
    if len(listed) < 2:
        raise ValueError(f"scaling needs the averages of at least two sizes, not {len(listed)}")
    for small, large in itertools.pairwise(listed):
        if small.size == large.size:
            raise ValueError(f"two runs have {small.size:,} spins; merge the parts of each size first")
        generated = all("seed" in run._sums.get("identity", {}) for run in (small, large))
        for name in small.model.keys() & large.model.keys() if generated else ():
            if small.model[name] != large.model[name]:
                raise ValueError(
                    f"the runs of {small.size:,} and {large.size:,} spins differ in their {name}: "
                    + printable(f"{small.model[name]} and {large.model[name]}")
                )
    return listed


def _has_field(runs: list[Averages]) -> bool:
    return any(run.model.get("field", "0") != "0" for run in runs)


def _doubts_about(runs: list[Averages], ratio: Ratio, on_lattice: bool) -> Iterator[str]:
    if not all(run.equilibrated.all() for run in runs):
        yield "temperatures that are out of equilibrium are left out; resume those runs with more steps"
    if ratio.belongs_to and ratio.name not in IN_A_FIELD and _has_field(runs):
        has_connected = all("connected_susceptibility" in run.observables for run in runs)
        remedy = (
            "leave out the observable, to get a connected one" if has_connected else "average again with --connected"
        )
        yield f"in a field, {ratio.name} crosses where there is no transition; {remedy}"
    identities = [run._sums.get("identity", {}) for run in runs]
    seeds = [own["seed"] for own in identities if "seed" in own and "graph" not in own]
    if len(set(seeds)) < len(seeds):
        yield "some sizes drew their couplings from one seed, so they are correlated and the errors may be wrong"
    is_small = (runs[-1].side or 0) < _SMALL_SIDE if on_lattice else runs[-1].size < _SMALL_SIZE
    if is_small or len(runs) <= _FEWEST_SIZES:
        yield "the sizes are too small or too few to show how far the estimates drift with size; add larger ones"


def _why_no_transition(small: Curve, large: Curve) -> str | None:
    if not crossings.overlap(small, large):
        return "the curves do not cross, since the smallest and the largest size have no temperatures in common"
    below, above = crossings.sides_seen(small, large)
    if below and above:
        return None
    if below or above:
        side = "colder" if below else "hotter"
        return (
            f"the curves do not cross beyond their errors, and any transition is {side} than T = {below or above:.3g}; "
            f"take more samples, or {side} temperatures"
        )
    return "the curves do not cross beyond their errors, and hardly differ; take more samples or more distant sizes"


def _fits(curves: list[Curve], widest: crossings.Crossing, omega: float) -> Iterator[Fit]:
    """The fits with fewer and fewer of the small sizes. Each starts from the crossing of two distant sizes."""
    if not math.isfinite(widest.temperature.mean):
        return
    for first in range(max(1, len(curves) - _FEWEST_SIZES + 1)):
        points = Points.near(curves[first:], float(widest.ratio.mean))
        exponents = [None, omega] if len(curves) - first > _FEWEST_SIZES else [None]
        yield from (fit for own in exponents if (fit := fitted(points, own, 1 / float(widest.temperature.mean))))


def _chosen(fits: list[Fit]) -> Fit | None:
    """A good fit with the most sizes, and with corrections if they leave Tc defined.

    A fit without corrections can be good and still be wrong by many of its errors.
    """
    good = [fit for fit in fits if fit.quality >= LEAST_QUALITY]
    good = [fit for fit in good if fit.smallest == good[0].smallest]
    defined = [fit for fit in good if fit.critical_temperature.error < _LOOSEST * fit.critical_temperature.mean]
    best = min(fits, key=lambda fit: (-fit.quality, fit.chi_squared / fit.points), default=None)
    return defined[-1] if defined else good[0] if good else best


def _chosen_eta(fits: list[EtaFit], is_of_overlap: bool) -> EtaFit | None:
    """For a glass, a good fit with corrections, since those are large and ω is known. For a magnet they leave η loose.

    Otherwise it is a good fit to the largest sizes, or else the best.
    """
    good = [fit for fit in fits if fit.quality >= LEAST_QUALITY]
    if is_of_overlap and (corrected := [fit for fit in good if fit.omega is not None]):
        return corrected[0]
    good = [fit for fit in good if fit.omega is None]
    return good[-1] if good else min(fits, key=lambda fit: (-fit.quality, fit.chi_squared / fit.points), default=None)


def _doubts_about_fit(fit: Fit | None, fits: list[Fit], curves: list[Curve]) -> Iterator[str]:
    if fit is None:
        yield "there are too few points near the crossing to fit; add temperatures there"
        return
    if fit.quality < LEAST_QUALITY:
        yield "no fit is good, so the sizes are too small for these error bars, and the errors are too low"
    if not min(c.betas[0] for c in curves) < 1 / fit.critical_temperature.mean < max(c.betas[-1] for c in curves):
        yield "Tc lies outside the temperatures that were measured; extend them"
    if fit.omega is None and any(other.omega is not None for other in fits):
        yield "the chosen fit has no corrections to scaling; those that have them show how much they could matter"
