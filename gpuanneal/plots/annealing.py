"""Figures of the results of `anneal` and `solve`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuanneal.plots.axes import given_or_new
from gpuanneal.problems import TSP, Problem
from gpuanneal.result import ProblemResult, Result
from gpuanneal.summary import number, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 6
_MOST_DRAWN = 100
_MOST_LABELLED = 40  # Cities.


def trace(result: Result, ax: Axes | None = None) -> Axes:
    """The mean value against steps, with the range over replicas. The run needs `trace=True`."""
    if not result.settings.get("trace"):
        raise ValueError("this result has no trace; anneal with trace=True")
    ax, problems = given_or_new(ax), _started(result)[:_MOST_DRAWN]
    for problem in problems:
        assert problem.trace is not None and problem.trace_steps is not None
        reached = ~np.isnan(problem.trace).all(axis=0)
        steps, values = problem.trace_steps[reached], problem.trace[:, reached] / _divisor(problem, problems)
        style: dict[str, Any] = {"marker": "o"} if len(steps) == 1 else {}
        if len(problems) > _MOST_NAMED:
            ax.plot(steps, np.nanmean(values, axis=0), color="C0", alpha=0.4, linewidth=0.7, **style)
        else:
            colour = ax.plot(steps, np.nanmean(values, axis=0), **style)[0].get_color()
            ax.fill_between(steps, np.nanmin(values, 0), np.nanmax(values, 0), color=colour, alpha=0.25, linewidth=0)
    _name_lines(ax, problems)
    title = (
        "Mean and range over replicas" if len(problems) <= _MOST_NAMED else f"Mean replica of {len(problems)} problems"
    )
    ax.set(xlabel="step", ylabel=_quantity(problems), title=title)
    ax.locator_params(axis="x", nbins=5)
    return ax


def spread(result: Result, ax: Axes | None = None) -> Axes:
    """A histogram of the replicas' best values; for many problems, of the gap to each one's best."""
    ax, problems = given_or_new(ax), _started(result)
    if len(problems) == 1:
        values, label = problems[0].best_values, f"best {problems[0].objective} of a replica"
    else:
        gaps = [np.abs(p.best_values - (p.best or 0)) / _divisor(p, problems) for p in problems]
        values, label = np.concatenate([np.zeros(0), *gaps]), f"gap to the problem's best, in {_quantity(problems)}"
    if len(values):
        low, high = values.min(), values.max()
        margin = 0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1
        ax.hist(values, bins=int(np.clip(2 * np.sqrt(len(values)), 9, 61)) | 1, range=(low - margin, high + margin))
    ax.set(xlabel=label, ylabel="replicas", title=f"Spread over {len(values):,} replica{'s' * (len(values) != 1)}")
    ax.locator_params(axis="x", nbins=5)
    ax.locator_params(axis="y", integer=True)
    return ax


def history(result: Result, ax: Axes | None = None) -> Axes:
    """For `solve`: how far the best so far was from the answer, against time. An answer ends its line."""
    ax, problems = given_or_new(ax), _started(result)[:_MOST_DRAWN]
    if "replicas" in result.settings:
        raise ValueError("only solve and recombine keep a history; for anneal, draw the trace")
    smallest = 1.0
    for problem in problems:
        assert problem.history is not None and problem.best is not None
        seconds, gaps = (
            problem.history[:, 0],
            100 * np.abs(problem.history[:, 1] - problem.best) / abs(problem.best or 1),
        )
        style: dict[str, Any] = {"color": "C0", "alpha": 0.4, "linewidth": 0.7} if len(problems) > _MOST_NAMED else {}
        ax.step(seconds, gaps, where="post", marker="o", markevery=[-1], clip_on=False, **style)
        smallest = min(smallest, gaps[gaps > 1e-6].min(initial=1))
    _name_lines(ax, problems)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)), linscale=0.4)
    ax.set(xlabel="seconds", ylabel="% from the answer", title="Best so far", xlim=0, ylim=0)
    ax.locator_params(axis="x", nbins=5)
    return ax


def _name_lines(ax: Axes, problems: Sequence[ProblemResult]) -> None:
    if 1 < len(problems) <= _MOST_NAMED:
        for text in ax.legend(ax.lines[-len(problems) :], [printable(p.name) for p in problems]).get_texts():
            text.set_parse_math(False)


def tour(problem: TSP, state: ArrayLike, ax: Axes | None = None) -> Axes:
    """A tour on its map. Geographic maps are drawn with north up, and solid ones from above."""
    if problem.coordinates is None:
        raise ValueError(f"{problem.name} has no coordinates to draw")
    length, order = problem.value(state), np.asarray(state, int)
    on_globe = problem.metric in ("geo", "great_circle")
    points = problem.coordinates[:, ::-1] if on_globe else problem._geometry.points
    ax, thin = given_or_new(ax), min(1.0, 40 / np.sqrt(problem.size))
    path = points[np.append(order, order[0])]
    crossings = np.flatnonzero(np.abs(np.diff(path[:, 0])) > 180) if on_globe else np.zeros(0, int)
    for place in crossings[::-1]:  # Over the date line, an edge leaves by one side and comes back by the other.
        turn = np.array([360 * np.sign(path[place, 0]), 0])
        path = np.insert(path, place + 1, [path[place + 1] + turn, [np.nan] * 2, path[place] - turn], axis=0)
    ax.plot(
        path[:, 0], path[:, 1], linewidth=thin, marker="o", markersize=2 * thin, markerfacecolor="k", markeredgewidth=0
    )
    ax.set_aspect("equal", adjustable="box" if crossings.size else "datalim")
    if crossings.size:
        ax.set_xlim(points[:, 0].min(initial=-180), points[:, 0].max(initial=180))
    ax.set_title(f"{printable(problem.name)}: length {number(length, 7)}", parse_math=False)
    if problem.size <= _MOST_LABELLED and not isinstance(problem.labels, range):
        style: Any = {"textcoords": "offset points", "fontsize": "small", "parse_math": False, "usetex": False}
        for label, point in zip(problem.labels, points.tolist(), strict=True):
            ax.annotate(printable(str(label)), point[:2], (3, 3), **style)
        ax.margins(0.1)
    if on_globe:
        ax.set(xlabel="longitude", ylabel="latitude")
    return ax


def overview(result: Result, problems: Problem | Sequence[Problem]) -> Figure:
    """The trace if there is one and the spread, or else the history, and the tour of the first map that has one."""
    from matplotlib.figure import Figure

    listed = problems if isinstance(problems, Sequence) else [problems]
    maps = (
        (listed[i], p.state)
        for i, p in enumerate(result.problems[: len(listed)])
        if p.objective == "length" and p.best is not None
    )
    drawn = next(((m, s) for m, s in maps if isinstance(m, TSP) and m.coordinates is not None and s is not None), None)
    panels = [history] if "replicas" not in result.settings else [trace, spread][not result.settings["trace"] :]
    figure = Figure(figsize=(13, 6.5) if drawn else (5.5 * len(panels), 4.2), layout="constrained")
    names = [panel.__name__ for panel in panels]
    layout: Any = [["tour", "tour", name] for name in names] if drawn else [names]
    axes = figure.subplot_mosaic(layout)
    for panel in panels:
        panel(result, axes[panel.__name__])
    if drawn:
        tour(*drawn, axes["tour"])
    elif len(result.problems) == 1:
        figure.suptitle(printable(result.problems[0].name), parse_math=False)
    return figure


def _started(result: Result) -> list[ProblemResult]:
    return [problem for problem in result.problems if len(problem.best_values)]


def _divisor(problem: ProblemResult, among: Sequence[ProblemResult]) -> int:
    """Several problems are compared by the spin or the city."""
    return max(problem.size, 1) if len(among) > 1 else 1


def _quantity(problems: Sequence[ProblemResult]) -> str:
    each = {"energy": " per spin", "cut": " per vertex", "length": " per city"}
    objectives = sorted({problem.objective for problem in problems})
    return " or ".join(objective + each[objective] * (len(problems) > 1) for objective in objectives)
