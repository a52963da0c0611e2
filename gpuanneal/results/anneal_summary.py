"""The result of `anneal` as plain text."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpuanneal.methods import Exchange, FullKMC
from gpuanneal.problems.precision import rounding_of
from gpuanneal.results.data import ResultData
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.text import ENDINGS, aligned, number, printable, swap_line

_MOST_ROWS = 100
_SHOWN_OF_MANY = 10


def summarise(result: ResultData) -> str:
    """Return the text of a summary: the settings, a row for each problem, and how the run ended."""
    problems = result.problems
    settings = result.settings
    started = [problem for problem in problems if len(problem.best_values)]
    shown = shown_of(problems)
    lines = [f"backend   {result.backend}: {result.backend_reason}", f"method    {_method(result)}"]
    if started:
        lines.append(f"schedule  {_schedule(result, started)}")
    lines += [f"seed      {result.seed}", "", *_table(shown)]
    if len(shown) < len(problems):
        lines.append(f"... and {len(problems) - len(shown):,} more")
    lines += ["", *_of_method(started), *mean_per_spin(started)]
    ran = sum(len(problem.best_values) for problem in started)
    asked = settings["replicas"] * len(problems)
    count = f"{ran:,}" if ran == asked else f"{ran:,} of {asked:,}"
    lines.append(
        f"{count} replica{'s' * (asked != 1)}, {result.evaluations:,} candidates: "
        f"{ENDINGS[result.stopped]} {result.seconds:.2f} s"
    )
    return "\n".join(lines)


def shown_of(problems: Sequence[ProblemResult]) -> Sequence[ProblemResult]:
    """Return the problems that get a row in a summary's table: all of them, or the first few of very many."""
    return problems if len(problems) <= _MOST_ROWS else problems[:_SHOWN_OF_MANY]


def _method(result: ResultData) -> str:
    method = result.settings["method"]
    words = [method._in_words()]
    if any(problem.objective == "length" for problem in result.problems):
        words.append(f"{method.candidates} non-local moves" if isinstance(method, FullKMC) else f"{method.moves} moves")
    return ", ".join([*words, "polish" if result.settings["polish"] else "no polish"])


def _schedule(result: ResultData, started: Sequence[ProblemResult]) -> str:
    schedule = result.settings["schedule"]
    fewest = min(problem.steps for problem in started)
    most = max(problem.steps for problem in started)
    steps = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    ends = {(problem.betas[0], problem.betas[-1]) for problem in started}
    first, last = next(iter(ends))
    betas = "from each problem's scale" if len(ends) > 1 else f"{first:.4g}" + f" to {last:.4g}" * int(first != last)
    method = result.settings["method"]
    counts = sorted({len(problem.betas) for problem in started})
    count = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
    shape = f"{schedule.shape} " if schedule.shape != "list" and counts == [schedule.stages] else ""
    stages = ("rung" if isinstance(method, Exchange) else "stage") + "s" * (counts[-1] > 1)
    return f"{steps} {method._mover._steps_word}, {count} {shape}{stages}, beta {betas}"


def _of_method(started: Sequence[ProblemResult]) -> list[str]:
    if times := [p.times for p in started if p.times is not None]:
        return [f"time on a replica's clock: {np.concatenate(times).mean():.4g} on average"]
    if rates := [p.swap_rates.mean(axis=0) for p in started if p.swap_rates is not None]:
        trips = np.concatenate([p.round_trips for p in started if p.round_trips is not None])
        return swap_line(np.concatenate(rates), trips.mean())
    families = np.array([p.families[-1] for p in started if p.families is not None])
    if not families.size or np.isnan(families).any():
        return []
    line = f"at the last stage: {families.mean():.3g} effective families"
    free = started[0].free_energy
    known = len(started) == 1 and free is not None and np.isfinite(free[-1])
    return [f"{line}, free energy {free[-1]:.7g}" if known and free is not None else line]


def _table(problems: Sequence[ProblemResult]) -> list[str]:
    rows = [("problem", "size", "objective", "best", "mean", "spread", "at best")]
    for problem in problems:
        values = problem.best_values[np.isfinite(problem.best_values)]
        best = problem.best
        cells = ("-", "-", "-", "not started" if problem.feasible is None else "none feasible")
        if best is not None:
            scale = float(np.abs(values).max()) or 1.0  # Squares of huge values must not overflow.
            mean = scale * float((values / scale).mean())
            spread = scale * float((values / scale).std())
            hits = np.count_nonzero(np.abs(values - best) <= rounding_of(best))
            mean, spread = (best, 0.0) if hits == len(values) else (mean, spread)
            cells = (number(best), _rounded(mean, 7), _rounded(spread, 3), f"{hits}/{len(problem.best_values)}")
        rows.append((printable(problem.name), f"{problem.size:,}", problem.objective, *cells))
    return aligned(rows)


def _rounded(value: float, digits: int) -> str:
    return number(round(value) if abs(value) >= 10 ** (digits - 1) else value, digits)


def mean_per_spin(started: Sequence[ProblemResult]) -> list[str]:
    """Return a line with the mean best energy per spin, if `started` has several spin models of one size."""
    if len(started) < 2 or {(problem.objective, problem.size) for problem in started} != {
        ("energy", started[0].size or 1)
    }:
        return []
    per_spin = np.array([problem.best for problem in started]) / started[0].size
    scale = float(np.abs(per_spin).max()) or 1.0
    error = scale * float((per_spin / scale).std(ddof=1)) / math.sqrt(len(started))
    return [f"best energy per spin, mean over {len(started):,} problems: {per_spin.mean():.6g} +/- {error:.2g}"]
