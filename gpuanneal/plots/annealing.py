"""Figures of the results of `anneal` and `solve`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.kinds.tours.routes import rotated
from gpuanneal.plots.axes import given_or_new
from gpuanneal.plots.ground_states import distributions
from gpuanneal.plots.names import as_text
from gpuanneal.problems.base import Problem
from gpuanneal.results import ground_states
from gpuanneal.results.problem import ProblemResult
from gpuanneal.results.result import Result
from gpuanneal.results.text import model_in_a_line, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 6
_MOST_DRAWN = 100
_MOST_LABELLED = 40  # Cities.


def trace(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the mean value against steps, with the range over replicas.

    Args:
        result: From `anneal`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: The run had no `trace=True`.

    Examples:
        >>> ax = plots.trace(ga.anneal(ga.edwards_anderson(3, seed=1), trace=True))
    """
    if not result.settings.get("trace"):
        raise ValueError("this result has no trace; anneal with trace=True")
    ax = given_or_new(ax)
    problems = _started(result)[:_MOST_DRAWN]
    for problem in problems:
        assert problem.trace is not None and problem.trace_steps is not None
        reached = np.isfinite(problem.trace).any(axis=0)
        steps = problem.trace_steps[reached]
        values = np.where(np.isinf(problem.trace), np.nan, problem.trace)[:, reached] / _divisor(problem, problems)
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
    """Draw a histogram of the replicas' best values; for many problems, of the gap to each one's best.

    Args:
        result: From `anneal`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = plots.spread(ga.anneal(ga.edwards_anderson(3, seed=1)))
    """
    ax = given_or_new(ax)
    problems = _started(result)
    if len(problems) == 1:
        values = problems[0].best_values[np.isfinite(problems[0].best_values)]
        label = f"best {problems[0].objective} of a replica"
    else:
        gaps = [np.abs(p.best_values - (p.best or 0)) / _divisor(p, problems) for p in problems]
        values = np.concatenate([np.zeros(0), *(gap[np.isfinite(gap)] for gap in gaps)])
        label = f"gap to the problem's best, in {_quantity(problems)}"
    if len(values):
        low = values.min()
        high = values.max()
        margin = 0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1
        ax.hist(values, bins=int(np.clip(2 * np.sqrt(len(values)), 9, 61)) | 1, range=(low - margin, high + margin))
    ax.set(xlabel=label, ylabel="replicas", title=f"Spread over {len(values):,} replica{'s' * (len(values) != 1)}")
    ax.locator_params(axis="x", nbins=5)
    ax.locator_params(axis="y", integer=True)
    return ax


def history(result: Result, ax: Axes | None = None) -> Axes:
    """Draw how far the best so far was from the answer, against time. An answer ends its line.

    Args:
        result: From `solve` or `recombine`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: The result is from `anneal`.

    Examples:
        >>> ax = plots.history(ga.solve(ga.edwards_anderson(3, seed=1)))
    """
    ax = given_or_new(ax)
    problems = _started(result)[:_MOST_DRAWN]
    if result.job == "anneal":
        raise ValueError("only solve and recombine keep a history; for anneal, draw the trace")
    smallest = 1.0
    for problem in problems:
        assert problem.history is not None and problem.best is not None
        seconds = problem.history[:, 0]
        gaps = 100 * np.abs(problem.history[:, 1] - problem.best) / abs(problem.best or 1)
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
        names, style = as_text(problem.name for problem in problems)
        for text in ax.legend(ax.lines[-len(problems) :], names).get_texts():
            text.set(**style)


def tour(problem: TSP, state: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw a tour on its map. Geographic maps have north up, and solid ones are seen from above.

    Args:
        problem: The map.
        state: The tour.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: The map has no coordinates, or the state is no tour of it.

    Examples:
        >>> ax = plots.tour(ga.random_map(5), [0, 2, 4, 1, 3])
    """
    if problem.coordinates is None:
        raise ValueError(f"{problem.name} has no coordinates to draw")
    length = problem.value(state)
    order = np.asarray(state, int)
    on_globe = problem.metric in ("geo", "geom", "great_circle")
    points = problem.coordinates[:, ::-1] if on_globe else problem._geometry.points
    ax = given_or_new(ax)
    thin = min(1.0, 40 / np.sqrt(problem.size))
    path = points[order if problem._route.is_open else np.append(order, order[0])]
    crossings = np.flatnonzero(np.abs(np.diff(path[:, 0])) > 180) if on_globe else np.zeros(0, int)
    for place in crossings[::-1]:  # Over the date line, an edge leaves by one side and comes back by the other.
        turn = np.array([360 * np.sign(path[place, 0]), 0])
        path = np.insert(path, place + 1, [path[place + 1] + turn, [np.nan] * 2, path[place] - turn], axis=0)
    ax.plot(
        path[:, 0], path[:, 1], linewidth=thin, marker="o", markersize=2 * thin, markerfacecolor="k", markeredgewidth=0
    )
    if problem._route.is_open or problem._route.first is not None or problem._is_directed:
        _mark_ends(ax, points[order], problem._route.is_open)
    ax.set_aspect("equal", adjustable="box" if crossings.size else "datalim")
    if crossings.size:
        ax.set_xlim(points[:, 0].min(initial=-180), points[:, 0].max(initial=180))
    _give_title(ax, problem, length)
    if problem.size <= _MOST_LABELLED and not isinstance(problem.labels, range):
        style: Any = {"textcoords": "offset points", "fontsize": "small", "parse_math": False, "usetex": False}
        names, of_names = as_text(problem.labels)
        for name, point in zip(names, points.tolist(), strict=True):
            ax.annotate(name, point[:2], (3, 3), **style | of_names)
        ax.margins(0.1)
    if on_globe:
        ax.set(xlabel="longitude", ylabel="latitude")
    return ax


def _mark_ends(ax: Axes, stops: Any, is_open: bool) -> None:
    ax.plot(*stops[0, :2], "o", color="C2", label="first")
    if is_open:
        ax.plot(*stops[-1, :2], "s", color="C3", label="last")
    elif len(stops) > 1:
        ax.plot(*stops[1, :2], "^", color="C2", label="second")
    ax.legend()


def _legs(problem: TSP, state: Any, ax: Axes) -> None:
    """For a map with no coordinates: the stops in order, against the distance so far."""
    order = np.asarray(state) if problem._route_notes.is_ordered else rotated(state[None], 0)[0]
    order = order if problem._route.is_open else np.append(order, order[0])
    so_far = np.append(0, np.cumsum(problem._geometry.matrix[order[:-1], order[1:]]))
    is_short = len(order) <= _MOST_LABELLED
    ax.plot(so_far, np.arange(1, len(order) + 1), marker="o" if is_short else None)
    if is_short:
        names, style = as_text(problem.labels[city] for city in order.tolist())
        ax.set_yticks(range(1, len(order) + 1), names, **style)
    ax.invert_yaxis()
    ax.set(xlabel="length so far", ylabel="stop")
    _give_title(ax, problem, problem.value(state))


def _give_title(ax: Axes, problem: TSP, length: float) -> None:
    (title,), style = as_text([f"{problem.name}: length {number(length, 7)}"])
    ax.set_title(title, **style)


def overview(result: Result, problems: Problem | Sequence[Problem]) -> Figure:
    """Draw the trace if there is one and the spread, or else the history, and the first tour that can be drawn.

    A lone map with no coordinates is drawn as its stops against the length so far.
    For more than six spin models from `solve`, it is the distribution of their best values, size by size.

    Args:
        result: From `anneal`, `solve` or `recombine`.
        problems: Those that gave it.

    Returns:
        A new figure.

    Examples:
        >>> cities = ga.random_map(20)
        >>> plots.overview(ga.anneal(cities), cities).savefig("tour.png")
    """
    from matplotlib.figure import Figure

    listed = problems if isinstance(problems, Sequence) else [problems]
    maps = (
        (listed[i], p.state)
        for i, p in enumerate(result.problems[: len(listed)])
        if p.objective == "length" and p.best is not None
    )
    tours = [(m, s) for m, s in maps if isinstance(m, TSP) and s is not None]
    drawn = next(
        (own for own in tours if own[0].coordinates is not None), tours[0] if len(listed) == len(tours) == 1 else None
    )
    if result.job == "solve" and len(_started(result)) > _MOST_NAMED and not drawn:
        return distributions(result, listed, _quantity(_started(result)))
    panels = [history] if result.job == "solve" else [trace, spread][not result.settings["trace"] :]
    figure = Figure(figsize=(13, 6.5) if drawn else (5.5 * len(panels), 4.2), layout="constrained")
    names = [panel.__name__ for panel in panels]
    layout: Any = [["tour", "tour", name] for name in names] if drawn else [names]
    axes = figure.subplot_mosaic(layout)
    for panel in panels:
        panel(result, axes[panel.__name__])
    if drawn:
        (_legs if drawn[0].coordinates is None else tour)(*drawn, axes["tour"])
    elif len(result.problems) == 1:
        (title,), style = as_text([result.problems[0].name])
        figure.suptitle(title, **style)
    if sizes := ground_states.by_size(result, listed):
        figure.suptitle(f"{figure.get_suptitle()}\n{model_in_a_line(sizes[0].glasses.in_words())}".strip())
    return figure


def _started(result: Result) -> list[ProblemResult]:
    return [problem for problem in result.problems if problem.feasible]


def _divisor(problem: ProblemResult, among: Sequence[ProblemResult]) -> int:
    """What a problem's values are divided by. Several problems are compared by the spin or the city."""
    return max(problem.size, 1) if len(among) > 1 else 1


def _quantity(problems: Sequence[ProblemResult]) -> str:
    each = {
        "energy": " per spin",
        "cut": " per vertex",
        "length": " per city",
        "value": " per variable",
        "cost": " per variable",
    }
    objectives = sorted({problem.objective for problem in problems})
    return " or ".join(objective + each[objective] * (len(problems) > 1) for objective in objectives)
