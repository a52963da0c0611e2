"""The result of `solve` as plain text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpuanneal.results.anneal_summary import mean_per_spin, shown_of
from gpuanneal.results.data import ResultData
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.text import ENDINGS, aligned, number, printable

_MOST_LISTED = 8


def summarise(result: ResultData) -> str:
    """Return the text of a summary: a row for each problem, with the evidence for its answer."""
    problems = result.problems
    has_gaps = result.settings.get("known") is not None or any(problem.gap is not None for problem in problems)
    rows = [("problem", "size", "objective", "best", *["gap"] * has_gaps, "found after", "runs at best")]
    rows += [_row(problem, has_gaps) for problem in shown_of(problems)]
    lines = [f"backend   {result.backend}: {result.backend_reason}", f"seed      {result.seed}", "", *aligned(rows)]
    if len(rows) <= len(problems):
        lines.append(f"... and {len(problems) + 1 - len(rows):,} more")
    lines += ["", *mean_per_spin([problem for problem in problems if problem.best is not None]), *_means(problems)]
    if any(
        problem.feasible
        and problem.run_values is not None
        and len(problem.run_values)
        and not (problem.hits or problem.optimal or problem.found_by == "highs")
        for problem in problems
    ):
        lines.append("where no run is at best, the answer combines several runs")
    if result.stopped in ("time-limit", "interrupted") and any(map(_had_no_round, shown_of(problems))):
        lines.append("where no runs are counted, the search ended after its quick descent, but before a whole round")
    has_no_limit = result.settings.get("time_limit") is None and result.stopped == "finished"
    if has_no_limit and any(map(_runs_disagree, problems)):
        lines.append("where only one or two runs are at best, the runs did not agree; a time limit lets it search on")
    lines += filter(None, map(_of_highs, shown_of(problems)))
    for problem in shown_of(problems) if "keep" in result.settings else ():
        if len(values := problem.best_values.tolist()) > 1:
            listed = ", ".join(map(number, values[:_MOST_LISTED])) + ", ..." * (len(values) > _MOST_LISTED)
            lines.append(f"{printable(problem.name)}: kept {len(values):,} states, of {listed}")
    has_runs = any(problem.hits and not problem.optimal for problem in problems)
    lines.append(
        f"{ENDINGS[result.stopped]} {result.seconds:.2f} s" + "; runs that agree are evidence, and no proof" * has_runs
    )
    return "\n".join(lines)


def _had_no_round(problem: ProblemResult) -> bool:
    return bool(problem.feasible) and problem.run_values is not None and not len(problem.run_values)


def _runs_disagree(problem: ProblemResult) -> bool:
    runs, hits = 0 if problem.run_values is None else len(problem.run_values), problem.hits or 0
    return 0 < hits <= min(2, runs / 2) and runs > 2 and not problem.optimal and problem.gap != 0


def _of_highs(problem: ProblemResult) -> str:
    """Return a line on who found the answer and what HiGHS proved about it, or "" if HiGHS had no part."""
    facts = []
    if problem._is_proven_by_highs:
        facts.append(
            f"HiGHS proved {'it optimal' if problem.feasible else 'that none is feasible'}, within its tolerances"
        )
    elif problem.bound is not None and not problem.optimal:
        gap = f", a gap of {_percent(abs(1 - problem.bound / problem.best))}" if problem.best else ""
        facts.append(f"HiGHS's bound is {number(problem.bound)}{gap}")
    if problem.found_by == "highs" or (facts and problem.found_by):
        facts.insert(0, f"found by {'HiGHS' if problem.found_by == 'highs' else 'the annealer'}")
    return f"{printable(problem.name)}: {'; '.join(facts)}" * bool(facts)


def _means(problems: Sequence[ProblemResult]) -> list[str]:
    """Return lines with the mean length of several maps of one size, and the mean gap of several problems."""
    answered = [problem for problem in problems if problem.feasible]
    lines = []
    if len(answered) > 1 and {(problem.objective, problem.size) for problem in answered} == {
        ("length", answered[0].size)
    }:
        lines.append(
            f"mean length over {len(answered):,} maps: {np.mean([problem.best or 0 for problem in answered]):.7g}"
        )
    if len(gaps := np.array([problem.gap for problem in answered if problem.gap is not None])) > 1:
        better, worse = np.count_nonzero(gaps < 0), np.count_nonzero(gaps > 0)
        counts = f"{better:,} better, {len(gaps) - better - worse:,} equal, {worse:,} worse"
        lines.append(f"mean gap to the known values: {_percent(gaps.mean())}; {counts}")
    return lines


def _percent(gap: float) -> str:
    return f"{100 * gap + 0:.3g}%"


def _row(problem: ProblemResult, has_gaps: bool) -> tuple[str, ...]:
    head = printable(problem.name), f"{problem.size:,}", problem.objective
    if problem.best is None or problem.history is None or problem.run_values is None:
        return *head, *["-"] * (2 + has_gaps), "not started" if problem.feasible is None else "none feasible"
    gap = "-" if problem.gap is None else _percent(problem.gap)
    runs = f"{problem.hits}/{len(problem.run_values)}" if len(problem.run_values) else "-"
    runs = "proven optimal" if problem.optimal else runs
    return *head, number(problem.best), *[gap] * has_gaps, f"{problem.history[-1, 0]:.2f} s", runs
