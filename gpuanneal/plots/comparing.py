"""The figure of the result of `compare`."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuanneal.plots.names import as_text
from gpuanneal.results.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = {
    "residual": "residual for each site",
    "success": "chance of success",
    "time_to_solution": "median time to solution, in candidates",
}


def comparison(found: Comparison) -> Figure:
    """Draw the residual, the chance of success and the time to solution against the length, with their errors.

    Each size has a row. A triangle is a lower bound, where half of the problems had no hit.

    Args:
        found: A result of `compare`.

    Returns:
        A new figure.

    Raises:
        TypeError: `found` is something else.

    Examples:
        >>> found = ga.compare(ga.edwards_anderson(3, 10, seed=1), ["kmc", "metropolis"], steps=[10, 100], seed=1)
        >>> plots.comparison(found).savefig("methods.png")
    """
    from matplotlib.figure import Figure

    if not isinstance(found, Comparison):
        raise TypeError("this plot takes the result of compare")
    figure = Figure(figsize=(13, 0.6 + 3.3 * len(found.by_size)), layout="constrained")
    axes = figure.subplots(len(found.by_size), len(_PANELS), squeeze=False)
    for row, (size, own) in zip(axes, found.by_size.items(), strict=True):
        for ax, (quantity, label) in zip(row, _PANELS.items(), strict=True):
            _draw(own, quantity, ax)
            ax.set(xlabel="steps", ylabel=label, title=f"{len(own.sizes):,} of size {size:,}", xscale="log")
    names, style = as_text(found.methods)
    for text in axes[0, 0].legend(axes[0, 0].containers, names, fontsize="small").get_texts():
        text.set(**style)
    figure.suptitle(f"Known values: {found.known_from}")
    return figure


def _draw(found: Comparison, quantity: str, ax: Axes) -> None:
    estimates = getattr(found, quantity)
    for (place, name), marker in zip(enumerate(estimates), itertools.cycle("osDPX*")):
        mean, error = estimates[name].mean, estimates[name].error
        is_finite = np.isfinite(mean)
        style: dict[str, Any] = {"color": f"C{place}", "markersize": 4, "linewidth": 1, "capsize": 2}
        ax.errorbar(found.steps[is_finite], mean[is_finite], np.nan_to_num(error[is_finite]), marker=marker, **style)
        if quantity == "time_to_solution" and not is_finite.all():
            bounds = found.steps[~is_finite], found.least_time_to_solution[name][~is_finite]
            ax.legend(ax.plot(*bounds, "^", color=f"C{place}"), ["a lower bound"], fontsize="small")
    if quantity == "success":
        ax.set_ylim(-0.03, 1.03)
    elif quantity == "time_to_solution" or any((own.mean > 0).any() for own in estimates.values()):
        ax.set_yscale("log", nonpositive="mask")
