"""Results as the trees of a run file. The keys are spelled out, so that no rename can change the format."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from gpuanneal.problems.base import RouteNotes
from gpuanneal.problems.labels import checked_columns
from gpuanneal.results.data import ResultData, RunData
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.statistics import Estimate
from gpuanneal.storage import labels, settings
from gpuanneal.storage.tree import Tree, columns, rows_of

_OF_RUNS = ("backend", "backend_reason", "stopped", "seconds", "evaluations")
_OF_PROBLEMS = (
    *("name", "size", "objective", "stopped", "steps", "betas"),
    *("best_values", "final_values", "trace_steps", "trace"),
    *("times", "time_averages", "trace_times", "swap_rates", "round_trips", "free_energy", "families"),
    *("run_values", "hits", "history", "gap", "bound", "found_by"),
)
_OF_AVERAGES = (
    *("temperatures", "samples", "size", "side", "equilibrated", "per_sample", "overlap_edges"),
    *("betas", "swap_rates", "round_trips"),
)
_OF_DYNAMICS = ("sample_numbers", "size", "side", "objective", "model", "betas")
_TABLES_OF_ESTIMATES = ("observables", "history", "autocorrelation_times")
_SINCE_VERSION_2 = {
    **{key: key for key in ("model", "sample_numbers", "sample_overlap_distributions", "doubling")},
    **{"configurations": "_configurations", "sums": "_sums"},
}


def problem_to_row(problem: ProblemResult) -> Tree:
    notes = problem._route_notes
    annotations = {
        "ordered": notes.is_ordered,
        "columns": notes.columns,
        "route": [notes.is_open, notes.is_directed] if notes.is_ordered else None,
        "places": None if problem._places is None else problem._places.tolist(),
        "proven": problem._is_proven,
        "by_highs": problem._is_proven_by_highs,
        "broken": problem.broken_rows,
    }
    annotations = {key: value for key, value in annotations.items() if value}
    texts = {
        "labels": labels.to_text(problem.labels),
        "annotations": json.dumps(annotations) if annotations else None,
    }
    states = {"best_states": problem._best_states, "final_states": problem._final_states}
    return {**{key: getattr(problem, key) for key in _OF_PROBLEMS}, **states, **texts}


def problem_from_row(row: Tree) -> ProblemResult:
    states = row["best_states"]
    names = labels.from_text(row.get("labels"), row["size"])
    are_indices = row["objective"] != "length" or ((states >= 0) & (states < len(names))).all()
    if len(names) != row["size"] or not are_indices:
        raise ValueError(f"the states or the labels of {row['name']} do not fit its size")
    annotations = dict(json.loads(row.get("annotations") or "{}"))
    checked_columns(annotations.get("columns", {}), row["size"])
    places = np.array(annotations["places"], np.int32) if "places" in annotations else None
    if places is not None and (places.shape != (row["size"],) or ((places < 0) | (places >= row["size"])).any()):
        raise ValueError(f"the places of the cities of {row['name']} do not fit its size")
    is_ordered = bool(annotations.get("ordered"))
    is_open, is_directed = annotations.get("route", (None, None) if is_ordered else (False, False))
    return ProblemResult(
        **{key: row[key] for key in _OF_PROBLEMS if key in row},
        _best_states=states,
        _final_states=row["final_states"],
        labels=names,
        broken_rows=tuple(annotations.get("broken", ())),
        _is_proven=bool(annotations.get("proven")),
        _is_proven_by_highs=bool(annotations.get("by_highs")),
        _route_notes=RouteNotes(is_ordered, annotations.get("columns"), is_open, is_directed),
        _places=places,
    )


def _estimate_to_tree(estimate: Estimate) -> Tree:
    return {"mean": estimate.mean, "error": estimate.error}


def _estimate_from_tree(tree: Tree) -> Estimate:
    return Estimate(tree["mean"], tree["error"])


def head_of(job: str, result: RunData) -> Tree:
    """Return the entries that every finished run stores in its run file: the job, its settings, and how it ended."""
    return {
        "job": job,
        "settings": settings.to_tree(result.settings),
        **{key: getattr(result, key) for key in _OF_RUNS},
    }


def to_tree(result: Any) -> Tree:
    """Convert a finished run, without its problems, to the nested dict of values and arrays that a run file stores."""
    tree = head_of(result.job, result)
    if isinstance(result, ResultData):
        return {**tree, "single": result._single, "result": columns(list(map(problem_to_row, result.problems)))}
    if result.job == "relax":
        fields = {key: getattr(result, key) for key in _OF_DYNAMICS}
        return {**tree, "result": {**fields, "rows": result._rows, "identity": result._identity}}
    fields = {key: getattr(result, key) for key in _OF_AVERAGES}
    for key in _TABLES_OF_ESTIMATES:
        fields[key] = {name: _estimate_to_tree(estimate) for name, estimate in getattr(result, key).items()}
    fields["overlap_distribution"] = _estimate_to_tree(result.overlap_distribution)
    fields["advice"] = result.advice
    fields |= {key: getattr(result, name) for key, name in _SINCE_VERSION_2.items()}
    return {**tree, "result": fields}


def run_fields(tree: Tree) -> dict[str, Any]:
    """Return the fields that all results share (`RunData`) as keywords, from `tree`, the nested dict of a run file."""
    return {"settings": settings.from_tree(tree["settings"]), **{key: tree[key] for key in _OF_RUNS}}


def result_fields(tree: Tree) -> dict[str, Any]:
    """Return the keyword arguments that rebuild a `Result` from `tree`, the nested dict of a run file."""
    problems = tuple(map(problem_from_row, rows_of(tree["result"])))
    return {"problems": problems, "job": tree["job"], "_single": tree["single"], **run_fields(tree)}


def averages_fields(tree: Tree) -> dict[str, Any]:
    """Return the keyword arguments that rebuild an `Averages` from `tree`, the nested dict of a run file."""
    saved = tree["result"]
    fields = {key: saved[key] for key in _OF_AVERAGES}
    for key in _TABLES_OF_ESTIMATES:
        fields[key] = {name: _estimate_from_tree(estimate) for name, estimate in saved.get(key, {}).items()}
    fields["overlap_distribution"] = _estimate_from_tree(saved["overlap_distribution"])
    fields["advice"] = tuple(saved["advice"])
    fields |= {name: saved[key] for key, name in _SINCE_VERSION_2.items() if key in saved}
    return {**fields, **run_fields(tree)}


def dynamics_fields(tree: Tree) -> dict[str, Any]:
    """Return the keyword arguments that rebuild a `Dynamics` from `tree`, the nested dict of a run file."""
    saved = tree["result"]
    pairs = len(saved["sample_numbers"]) * (tree["settings"]["replicas"] // 2)
    if any(len(rows) != pairs for rows in saved["rows"].values()):
        raise ValueError("its readings do not have a row for each pair of replicas")
    fields = {key: saved[key] for key in _OF_DYNAMICS}
    return {**fields, "_rows": saved["rows"], "_identity": saved["identity"], **run_fields(tree)}
