"""The curves as a figure, with a row for each job and a column for each axis."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from bench.cliffs.curves import Curve

_JOBS = {
    "kmc": "anneal by KMC\nns a candidate",
    "metropolis": "anneal by Metropolis\nns an update",
    "average": "average\nns an update",
    "relax": "relax\nns an update",
    "solve": "solve\n% behind an anneal",
}
_AXES = {"size": "variables", "density": "degree", "count": "samples", "limit": "time limit (s)"}
_FAMILIES = {
    "gaussian": ("Gaussian glasses", "#0072b2", "o"),
    "bimodal": ("±J glasses", "#56b4e9", "s"),
    "3-spin": ("3-spin glasses", "#009e73", "^"),
    "maps": ("maps", "#e69f00", "D"),
    "independent-sets": ("independent sets", "#cc79a7", "v"),
    "portfolios": ("portfolios of integers", "#555555", "P"),
}
_HIGHEST = 1000  # A run that has no time for steps would squash the other curves.
_FLAG = {"marker": "o", "markersize": 11, "markerfacecolor": "none", "color": "red", "linestyle": "none"}


def drawn(curves: Sequence[Curve]) -> Figure:
    """Draw the `curves`, with a ring around each flagged point."""
    jobs = [job for job in _JOBS if any(curve.job == job for curve in curves)]
    axes = [axis for axis in _AXES if any(curve.axis == axis for curve in curves)]
    figure = Figure(figsize=(max(2.5 * len(axes), 7), 2.1 * len(jobs) + 0.6), layout="constrained")
    for job, row in zip(jobs, figure.subplots(len(jobs), len(axes), sharey="row", squeeze=False), strict=True):
        row[0].set_ylabel(_JOBS[job])
        for axis, ax in zip(axes, row, strict=True):
            if shown := [curve for curve in curves if (curve.job, curve.axis) == (job, axis)]:
                _draw_panel(ax, shown)
            else:
                ax.set_axis_off()
    keys = [Line2D([], [], label=name, color=colour, marker=marker) for name, colour, marker in _FAMILIES.values()]
    figure.legend(handles=[*keys, Line2D([], [], label="flagged", **_FLAG)], loc="outside upper center", ncols=4)
    return figure


def _draw_panel(ax: Axes, curves: Sequence[Curve]) -> None:
    job, _, axis = curves[0][:3]
    ax.set_xscale("log")
    ax.set_xlabel("replicas" if axis == "count" and job in ("kmc", "metropolis") else _AXES[axis])
    if job == "solve":
        ax.set_yscale("symlog", linthresh=0.1)
        ax.axhline(0, color="black", linewidth=0.8)
    else:
        ax.set_yscale("log")
    for scale in (ax.xaxis, ax.yaxis):
        scale.set_major_formatter(StrMethodFormatter("{x:,g}"))
        scale.set_minor_formatter(NullFormatter())
    ax.tick_params(labelsize=8)
    ax.grid(alpha=0.3)
    ax.margins(0.08)
    for curve in curves:
        _, colour, marker = _FAMILIES[curve.family]
        ys = [min(y, _HIGHEST) for y in curve.ys]
        ax.plot(curve.xs, ys, color=colour, marker=marker, markersize=4)
        ax.plot([curve.xs[index] for index in curve.flags()], [ys[index] for index in curve.flags()], **_FLAG)
