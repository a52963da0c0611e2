"""The result of `solve` as plain text."""

from __future__ import annotations

from gpuanneal.results.anneal_summary import mean_per_spin, shown_of
from gpuanneal.results.data import ResultData
from gpuanneal.results.problem import ProblemResult
from gpuanneal.results.text import ENDINGS, aligned, number, printable

_MOST_LISTED = 8


def summarise(result: ResultData) -> str:
    """A row for each problem, with the evidence for its answer."""
    problems = result.problems
    has_gaps = result.settings.get("known") is not None
    rows = [("problem", "size", "objective", "best", *["gap"] * has_gaps, "found after", "runs at best")]
    rows += [_row(problem, has_gaps) for problem in shown_of(problems)]
    lines = [f"backend   {result.backend}: {result.backend_reason}", f"seed      {result.seed}", "", *aligned(rows)]
    if len(rows) <= len(problems):
        lines.append(f"... and {len(problems) + 1 - len(rows):,} more")
    lines += ["", *mean_per_spin([problem for problem in problems if problem.best is not None])]
    if any(
        problem.feasible
        and problem.run_values is not None
        and len(problem.run_values)
        and not (problem.hits or problem.optimal)
        for problem in problems
    ):
        lines.append("where no run is at best, the answer combines several runs")
    for problem in shown_of(problems):
        if len(values := problem.best_values.tolist()) > 1:
            listed = ", ".join(map(number, values[:_MOST_LISTED])) + ", ..." * (len(values) > _MOST_LISTED)
            lines.append(f"{printable(problem.name)}: kept {len(values):,} states, of {listed}")
    has_runs = any(problem.hits and not problem.optimal for problem in problems)
    lines.append(
        f"{ENDINGS[result.stopped]} {result.seconds:.2f} s" + "; runs that agree are evidence, and no proof" * has_runs
    )
    return "\n".join(lines)


def _row(problem: ProblemResult, has_gaps: bool) -> tuple[str, ...]:
    head = printable(problem.name), f"{problem.size:,}", problem.objective
    if problem.best is None or problem.history is None or problem.run_values is None:
        return *head, *["-"] * (2 + has_gaps), "not started" if problem.feasible is None else "none feasible"
    gap = "-" if problem.gap is None else f"{100 * problem.gap + 0:.3g}%"
    runs = f"{problem.hits}/{len(problem.run_values)}" if len(problem.run_values) else "-"
    runs = "proven optimal" if problem.optimal else runs
    return *head, number(problem.best), *[gap] * has_gaps, f"{problem.history[-1, 0]:.2f} s", runs
