"""The figure of the result of `scaling`."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from gpuanneal.jobs.average.plot import LABELS, give_title, observable
from gpuanneal.jobs.scale.result import Scaling
from gpuanneal.results.drawing import new_figure
from gpuanneal.results.text import with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def scaling(found: Scaling) -> Figure:
    """Draw the curves of all sizes, and if they show a transition, the crossings of pairs and the collapse.

    Args:
        found: A result of `scaling`.

    Returns:
        A new figure.

    Raises:
        TypeError: `found` is something else.

    Examples:
        >>> runs = ga.study([ga.spin_glass(side, 64, seed=1) for side in (3, 4)], [1.5, 2.0, 2.5], seed=1)
        >>> plots.scaling(ga.scaling(runs)).savefig("scaling.png")
    """
    if not isinstance(found, Scaling):
        raise TypeError("this plot takes the result of scaling")
    figure = new_figure(13 if found.fit else 6.5, 4.8)
    axes = figure.subplots(1, 3 if found.fit else 1, squeeze=False)[0]
    observable(found.runs, found.observable, axes[0])
    give_title(figure, found.runs, "Hollow points are out of equilibrium.")
    if found.fit is None:
        axes[0].set_title("No transition was found")
        return figure
    symbol, exponent = ("ν", found.nu) if found.lengths[0] == "L" else ("dν", found.d_nu)
    shown = found.critical_temperature, exponent, found.eta
    temperature, nu, eta = (with_error(float(estimate.mean), float(estimate.error)) for estimate in shown)
    critical = float(found.critical_temperature.mean)
    error = float(found.critical_temperature.error)
    axes[0].axvspan(critical - error, critical + error, color="0.85", zorder=0)
    axes[0].set_title(f"$T_c$ = {temperature}", parse_math=True)
    axes[1].axhspan(critical - error, critical + error, color="0.85", zorder=0)
    _draw_crossings(found, axes[1])
    _draw_collapse(found, float(exponent.mean), symbol, axes[2])
    rest = ",\nthe exponent of N" if symbol == "dν" else f"; η = {eta}" * bool(np.isfinite(found.eta.mean))
    axes[2].set_title(f"Collapse, with {symbol} = {nu}" + rest)
    return figure


def _draw_crossings(found: Scaling, ax: Axes) -> None:
    for crossing, marker in zip(found.crossings, itertools.cycle("osD^v<>PX*")):
        if np.isfinite(crossing.temperature.mean):
            x = float((crossing.small * crossing.large) ** -0.5)
            y = float(crossing.temperature.mean)
            ax.errorbar(x, y, float(crossing.temperature.error), color="k", elinewidth=0.7)
            ax.plot(x, y, marker, color="k", markersize=5, label=f"{crossing.small}, {crossing.large}")
    if ax.containers:
        ax.legend(fontsize="small", loc="upper left")
    letter = found.lengths[0]
    ax.set(xlabel=f"$1 / \\sqrt{{{letter}_1 {letter}_2}}$", ylabel="T of the crossing", title="Crossings of two sizes")
    ax.set_xlim(0, 1.1 * ax.get_xlim()[1])


def _draw_collapse(found: Scaling, exponent: float, symbol: str, ax: Axes) -> None:
    """Draw the data collapse of the sizes in the fit, with the corrections to scaling subtracted."""
    assert found.fit is not None
    a, b = found.fit.amplitudes
    letter, lengths = found.lengths
    for place, (run, length) in enumerate(zip(found.runs, lengths, strict=True)):
        kept = run.equilibrated & (length >= found.fit.smallest)
        x = (found.critical_temperature.mean / run.temperatures[kept] - 1) * length ** (1 / exponent)
        estimate = run.observables[found.observable]
        y = estimate.mean[kept] - (a + b * x) * length ** -(found.fit.omega or 0.0)
        ax.errorbar(x, y, estimate.error[kept], fmt="o", color=f"C{place}", markersize=3.5, elinewidth=1)
    quantity = LABELS.get(found.observable, "ratio") + ", less corrections" * (found.fit.omega is not None)
    ax.set(xlabel=f"$(T_c / T - 1) \\, {letter}^{{1/{symbol}}}$", ylabel=quantity)
