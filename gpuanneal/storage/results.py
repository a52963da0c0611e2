"""Settings and results as trees."""

from __future__ import annotations

import dataclasses
from typing import Any

from gpuanneal.averages import Averages, Estimate
from gpuanneal.methods import as_dict, from_dict
from gpuanneal.result import ProblemResult, Result
from gpuanneal.schedule import Schedule
from gpuanneal.storage import archive, files, labels
from gpuanneal.storage.tree import Tree, columns, rows_of

FACTS = ("backend", "backend_reason", "stopped", "seconds", "evaluations")


def settings_to_tree(settings: dict[str, Any]) -> Tree:
    plain: dict[str, Any] = {"method": as_dict, "schedule": dataclasses.asdict}
    return {name: plain[name](value) if name in plain else value for name, value in settings.items()}


def settings_from_tree(tree: Tree) -> dict[str, Any]:
    settings = dict(tree)
    if "method" in tree:
        settings["method"] = from_dict(tree["method"])
    if "schedule" in tree:
        settings["schedule"] = Schedule(**tree["schedule"])
    settings.update((name, tuple(tree[name])) for name in ("trace", "known") if isinstance(tree.get(name), list))
    return settings


def problem_to_row(problem: ProblemResult) -> Tree:
    return {**vars(problem), "labels": labels.to_text(problem.labels)}


def problem_from_row(row: Tree) -> ProblemResult:
    states, names = row["best_states"], labels.from_text(row.get("labels"), row["size"])
    if len(names) != row["size"] or (
        row["objective"] == "length" and not ((states >= 0) & (states < len(names))).all()
    ):
        raise ValueError(f"the states or the labels of {row['name']} do not fit its size")
    return ProblemResult(**{**row, "labels": names})


def to_tree(result: Result | Averages) -> Tree:
    tree = {"settings": settings_to_tree(result.settings), **{name: getattr(result, name) for name in FACTS}}
    if isinstance(result, Result):
        job, table = "anneal" if "replicas" in result.settings else "solve", map(problem_to_row, result.problems)
        return {"job": job, "single": result._single, **tree, "result": columns(list(table))}
    fields = {name: _plain(value) for name, value in vars(result).items() if name not in tree}
    return {"job": "average", **tree, "result": fields}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    return dict(vars(value)) if isinstance(value, Estimate) else value


def from_tree(tree: Tree) -> Result | Averages:
    common = {"settings": settings_from_tree(tree["settings"]), **{name: tree[name] for name in FACTS}}
    if tree["job"] != "average":
        return Result(problems=tuple(map(problem_from_row, rows_of(tree["result"]))), _single=tree["single"], **common)
    fields = dict(tree["result"])
    for name in ("observables", "history"):
        fields[name] = {key: Estimate(**estimate) for key, estimate in fields[name].items()}
    fields.update(overlap_distribution=Estimate(**fields["overlap_distribution"]), advice=tuple(fields["advice"]))
    return Averages(**fields, **common)


def save(result: Result | Averages, path: Any, overwrite: bool) -> None:
    archive.write(files.claimed(path, overwrite), to_tree(result))
