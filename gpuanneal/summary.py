"""A result as plain text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from gpuanneal.result import ProblemResult, Result

_MOST_ROWS = 100
_SHOWN_OF_MANY = 10
_ENDINGS = {
    "finished": "finished in",
    "time-limit": "stopped by the time limit after",
    "target": "reached the target after",
    "interrupted": "interrupted after",
}


def summarise(result: Result) -> str:
    """The settings, a row for each problem, and how the run ended."""
    problems, settings = result.problems, result.settings
    started = [problem for problem in problems if len(problem.best_values)]
    shown = problems if len(problems) <= _MOST_ROWS else problems[:_SHOWN_OF_MANY]
    lines = [f"backend   {result.backend}: {result.backend_reason}", f"method    {_method(result)}"]
    if started:
        lines.append(f"schedule  {_schedule(result, started)}")
    lines += [f"seed      {result.seed}", "", *_table(shown)]
    if len(shown) < len(problems):
        lines.append(f"... and {len(problems) - len(shown):,} more")
    lines += ["", *_average(started)]
    ran, asked = sum(len(problem.best_values) for problem in started), settings["replicas"] * len(problems)
    count = f"{ran:,}" if ran == asked else f"{ran:,} of {asked:,}"
    lines.append(
        f"{count} replica{'s' * (asked != 1)}, {result.evaluations:,} candidates: "
        f"{_ENDINGS[result.stopped]} {result.seconds:.2f} s"
    )
    return "\n".join(lines)


def printable(text: str) -> str:
    """A user's text with its control characters spelt out, so that it cannot drive a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def number(value: float, digits: int = 10) -> str:
    """Whole numbers in full, and others to some significant digits."""
    return f"{int(value)}" if value == int(value) and abs(value) < 2**53 else f"{value:.{digits}g}"


def _method(result: Result) -> str:
    method = result.settings["method"]
    words = [f"kmc, lam {method.lam:g}", f"{method.candidates} candidates", "stay" if method.stay else "no stay"]
    if any(problem.objective == "length" for problem in result.problems):
        words.append(f"{method.moves} moves")
    return ", ".join([*words, "polish" if result.settings["polish"] else "no polish"])


def _schedule(result: Result, started: Sequence[ProblemResult]) -> str:
    schedule = result.settings["schedule"]
    fewest, most = min(problem.steps for problem in started), max(problem.steps for problem in started)
    steps = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    ends = {(problem.betas[0], problem.betas[-1]) for problem in started}
    first, last = next(iter(ends))
    betas = "from each problem's scale" if len(ends) > 1 else f"{first:.4g}" + f" to {last:.4g}" * int(first != last)
    shape = "" if schedule.shape == "list" else f"{schedule.shape} "
    return f"{steps} steps, {schedule.stages:,} {shape}stage{'s' * (schedule.stages > 1)}, beta {betas}"


def _table(problems: Sequence[ProblemResult]) -> list[str]:
    rows = [("problem", "size", "objective", "best", "mean", "spread", "at best")]
    for problem in problems:
        values, best = problem.best_values, problem.best
        cells = ("-", "-", "-", "not started")
        if best is not None:
            scale = float(np.abs(values).max()) or 1.0  # Squares of huge values must not overflow.
            mean, spread = scale * float((values / scale).mean()), scale * float((values / scale).std())
            hits = np.count_nonzero(np.abs(values - best) <= 1e-14 * abs(best))
            mean, spread = (best, 0.0) if hits == len(values) else (mean, spread)
            cells = (number(best), _rounded(mean, 7), _rounded(spread, 3), f"{hits}/{len(values)}")
        rows.append((printable(problem.name), f"{problem.size:,}", problem.objective, *cells))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def _rounded(value: float, digits: int) -> str:
    return number(round(value) if abs(value) >= 10 ** (digits - 1) else value, digits)


def _average(started: Sequence[ProblemResult]) -> list[str]:
    """Over samples of one size, the figure that a disorder average is after."""
    if len(started) < 2 or {(problem.objective, problem.size) for problem in started} != {
        ("energy", started[0].size or 1)
    }:
        return []
    per_spin = np.array([problem.best for problem in started]) / started[0].size
    scale = float(np.abs(per_spin).max()) or 1.0
    error = scale * float((per_spin / scale).std(ddof=1)) / math.sqrt(len(started))
    return [f"best energy per spin, mean over {len(started):,} problems: {per_spin.mean():.6g} +/- {error:.2g}"]
