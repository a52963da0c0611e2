"""Results as CSV files, pandas tables and HTML. In each of them a user's names stay text."""

from __future__ import annotations

import csv
import html
import io
import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.results.data import AveragesData, ResultData
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.thermal import Control
from gpuanneal.storage import files

Rows = list[dict[str, Any]]


def of_averages(runs: Iterable[AveragesData]) -> Rows:
    """Return a row for each temperature of each of the `runs`."""
    rows = []
    for run in runs:
        control = Control.of(run.temperatures, run.thermal)
        for place, value in enumerate(control.values.tolist()):
            row = {control.column: value, "spins": run.size, "side": run.side, "samples": run.samples}
            row["equilibrated"] = bool(run.equilibrated[place])
            for name, estimate in run._reported.items():
                row[name] = float(estimate.mean[place])
                row[f"{name}_error"] = float(estimate.error[place])
            for name, times in run.autocorrelation_times.items():
                row[f"{name}_autocorrelation_time"] = float(times.mean[place])
            rows.append(row | run.model)
    return rows


def of_answers(result: ResultData, replicas: bool = False) -> Rows:
    """Return a row for each variable of each problem's best state, or for each stop of its tour.

    With `replicas`, the state of every feasible replica gets such rows. If `solve` kept several states, all of them do,
    with a rank.
    """
    rows: Rows = []
    for problem in result.problems:
        for head, state in _states_of(problem, "keep" in result.settings, replicas):
            if problem.objective == "length":
                rows += _stops_of(problem, state.tolist(), head)
            else:
                pairs = zip(problem.labels, state.tolist(), strict=True)
                rows += [{**head, "variable": label, "value": value} for label, value in pairs]
    return rows


def _states_of(
    problem: ProblemResult, has_ranks: bool, replicas: bool
) -> list[tuple[dict[str, Any], NDArray[np.integer]]]:
    """Return the states of `problem` to write to a CSV file, each with the leading columns that identify it.

    Those are the problem's name and, for several states, the rank or else the replica and its value.
    """
    head = {"problem": problem.name}
    if problem.state is None or not (has_ranks or replicas):
        return [] if problem.state is None else [(head, problem.state)]
    if has_ranks:
        return [({**head, "rank": rank}, state) for rank, state in enumerate(problem._best_states, 1)]
    title = problem.objective.replace("value", "objective")  # Each variable has a "value" too.
    listed = enumerate(zip(problem.best_values.tolist(), problem._best_states, strict=True))
    return [({**head, "replica": row, title: value}, state) for row, (value, state) in listed if math.isfinite(value)]


def _stops_of(problem: ProblemResult, order: list[int], head: dict[str, Any]) -> Rows:
    """Return a CSV row for each stop of the tour `order`, beginning with the columns and values in `head`.

    Each stop also has its city's other columns from the input file, and its row number there if names repeat.
    """
    if not problem._route_notes.is_ordered:
        order = order[(first := order.index(0)) :] + order[:first]
    columns: dict[str, Any] = {"city": problem.labels}
    if len(set(problem.labels)) < problem.size:
        columns["row"] = range(1, problem.size + 1)
    for title, cells in (problem._route_notes.columns or {}).items():
        while title in (*head, "stop", *columns):
            title += "_2"
        columns[title] = cells
    return [
        {**head, "stop": stop, **{title: cells[city] for title, cells in columns.items()}}
        for stop, city in enumerate(order, 1)
    ]


def of_replicas(result: ResultData) -> dict[str, Any]:
    """Return a table as a dict of columns, with a row for each replica that started."""
    problems = result.problems
    counts = [len(problem.best_values) for problem in result.problems]

    def for_each(name: str) -> list[Any]:
        return [getattr(problem, name) for problem, count in zip(problems, counts, strict=True) for _ in range(count)]

    columns: dict[str, Any] = {"problem": for_each("name"), **{name: for_each(name) for name in ("size", "objective")}}
    best = np.concatenate([problem.best_values for problem in problems])
    if "replicas" in result.settings:
        final = np.concatenate([problem.final_values for problem in problems])
        columns.update(replica=np.concatenate([np.arange(count) for count in counts]), best=best, final=final)
    else:
        runs = [len(values) for values in for_each("run_values")]
        columns.update(best=best, gap=np.array(for_each("gap"), float), runs=runs, hits=for_each("hits"))
    return {**columns, "stopped": for_each("stopped")}


def frame(table: Rows | dict[str, Any]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None
    return pandas.DataFrame(table)


def write_csv(
    rows: Rows,
    path: str | os.PathLike[str],
    fallback: tuple[str, ...] = (),
    *,
    overwrite: bool = False,
    is_partial: bool = False,
) -> None:
    """Write `rows` in UTF-8, with the byte-order mark that Excel needs if they are not ASCII. NaN is left empty.

    `fallback` has the columns of an empty table. `files.write_whole` explains `overwrite` and `is_partial`.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for row in rows for column in row)) or fallback)
    writer.writerow({column: _cell(column) for column in writer.fieldnames})
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    content = text.getvalue()
    encoded = content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")
    files.write_whole(path, encoded, overwrite, is_partial)


def _cell(value: object) -> str | float | None:
    """Return `value` as a CSV cell. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if isinstance(value, int | float) or value is None:
        return None if isinstance(value, float) and math.isnan(value) else value
    text = str(value).replace("\0", "\\x00")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def as_html(summary: str) -> str:
    return f"<pre>{html.escape(summary)}</pre>"
