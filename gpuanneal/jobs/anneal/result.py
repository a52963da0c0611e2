"""The result of `anneal`, with its summary and its JSON."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuanneal.methods import Exchange, FullKMC
from gpuanneal.problems.precision import rounding_of
from gpuanneal.results.base import Json, attributes
from gpuanneal.results.problem_result import ProblemResult, json_values
from gpuanneal.results.result import Result, mean_per_spin
from gpuanneal.results.text import aligned, number, printable, swap_line

_OF_METHODS = ("times", "time_averages", "swap_rates", "round_trips", "free_energy", "families")


class AnnealResult(Result):
    """The `Result` of `anneal`."""

    job = "anneal"

    def to_json(self) -> Json:
        planned = {problem.steps for problem in self.problems if problem.feasible is not None}
        return {
            **super().to_json(),
            **self._settings_json("replicas", "method", "polish", "target", "schedule"),
            "steps": planned.pop() if len(planned) == 1 else self.settings["steps"],
            "problems": list(map(_problem_json, self.problems)),
        }

    def summary(self) -> str:
        started = [problem for problem in self.problems if len(problem.best_values)]
        lines = [self._first_line(), f"method    {self._method()}"]
        if started:
            lines.append(f"schedule  {self._schedule(started)}")
        lines += [f"seed      {self.seed}", "", *_table(self._shown), *self._more_line()]
        lines += ["", *_of_method(started), *mean_per_spin(started)]
        ran = sum(len(problem.best_values) for problem in started)
        asked = self.settings["replicas"] * len(self.problems)
        count = f"{ran:,}" if ran == asked else f"{ran:,} of {asked:,}"
        return "\n".join([*lines, f"{count} replica{'s' * (asked != 1)}, {self._last_line()}"])

    def _method(self) -> str:
        method = self.settings["method"]
        words = [method.in_words()]
        if any(problem.objective == "length" for problem in self.problems):
            words.append(
                f"{method.candidates} non-local moves" if isinstance(method, FullKMC) else f"{method.moves} moves"
            )
        return ", ".join([*words, "polish" if self.settings["polish"] else "no polish"])

    def _schedule(self, started: Sequence[ProblemResult]) -> str:
        schedule = self.settings["schedule"]
        fewest = min(problem.steps for problem in started)
        most = max(problem.steps for problem in started)
        steps = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        ends = {(problem.betas[0], problem.betas[-1]) for problem in started}
        first, last = next(iter(ends))
        betas = (
            "from each problem's scale" if len(ends) > 1 else f"{first:.4g}" + f" to {last:.4g}" * int(first != last)
        )
        method = self.settings["method"]
        counts = sorted({len(problem.betas) for problem in started})
        count = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
        shape = f"{schedule.shape} " if schedule.shape != "list" and counts == [schedule.stages] else ""
        stages = ("rung" if isinstance(method, Exchange) else "stage") + "s" * (counts[-1] > 1)
        return f"{steps} {method.mover.steps_word}, {count} {shape}{stages}, beta {betas}"


def _problem_json(problem: ProblemResult) -> Json:
    has_started = problem.feasible is not None
    measured = [name for name in _OF_METHODS if getattr(problem, name) is not None]
    return {
        **problem.to_json(),
        "replica_best": json_values(problem.best_values),
        "replica_final": json_values(problem.final_values),
        "steps": problem.steps if has_started else None,
        "beta": problem.betas[[0, -1]].tolist() if has_started else None,
        **(attributes(problem, "betas", *measured) if measured else {}),
    }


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
