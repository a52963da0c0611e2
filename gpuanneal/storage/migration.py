"""Bringing the tree of an older run file up to the present format."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpuanneal.problems.base import MAXIMISED, Problem
from gpuanneal.storage.problems import DIGEST_DIGITS, identity_of
from gpuanneal.storage.tree import Tree, columns, rows_of

_ADDED_MEANS = ("m2", "m4")  # Version 2 has a sum for each, after the others.


def migrate(tree: Tree) -> None:
    """Upgrade `tree`, the nested dict read from a run file, in place from its format version to the current one."""
    if tree["version"] < 2:
        _add_magnetic_moments(tree)
        _number_the_samples(tree)
    if tree["version"] < 4 and tree.get("job") in ("anneal", "solve"):
        _leave_routes_unknown(tree.get("result") or tree.get("progress", {}).get("done", {}))
    if tree["version"] < 4 and tree.get("job") == "relax":
        _name_the_rule(tree["settings"]["method"])
        _note_the_lattice(tree)


def migrate_digest(tree: Tree, samples: Sequence[Problem]) -> None:
    """Bring the digest of a run's samples up to date. This step comes last, since it needs the `samples` themselves.

    Version 2 has a digest of only the first eight samples. Version 3 has that one, followed by the present one.
    """
    for finished in (tree, tree.get("earlier", {})):
        result = finished.get("result", {})
        identity = (result.get("sums") or result).get("identity", {})
        if "digest" not in identity:
            continue
        if tree["version"] == 2 and samples:
            identity.update(identity_of(samples))
        elif tree["version"] == 3:
            identity["digest"] = identity["digest"][-DIGEST_DIGITS:]


def may_have_placeholders(tree: Tree) -> bool:
    """Tell whether a finished run of `solve` may hold placeholders, along with the problems to search them again."""
    return bool(tree["version"] < 4 and tree["stopped"] == "time-limit" and "problems" in tree)


def searches_to_resume(tree: Tree, value_after_descent: Callable[[int], float]) -> Tree:
    """Return the progress from which a run of `solve` resumes, leaving out answers that are only placeholders.

    Before version 4, a search that ran out of time could store a state that was never searched, such as the cities in
    their order. An answer is taken for one if no round ended, and it is worse than its search's `value_after_descent`.
    """
    progress: Tree = tree["progress"] if "progress" in tree else {"done": _finished_searches(tree), "open": []}
    if tree["version"] >= 4:
        return progress

    def is_placeholder(answer: Tree) -> bool:
        has_rounds = answer.get("run_values") is not None and len(answer["run_values"])
        if answer["stopped"] != "time-limit" or has_rounds:
            return False
        sign = -1 if answer["objective"] in MAXIMISED else 1
        values = answer["best_values"]
        return not len(values) or bool(sign * value_after_descent(answer["number"]) < sign * values[0])

    return progress | {"done": columns([answer for answer in rows_of(progress["done"]) if not is_placeholder(answer)])}


def generator_of(identity: Tree) -> str:
    """Name the generator of the samples whose fingerprint is `identity`. An older one's recipe names no graph."""
    if "seed" not in identity:
        return "none"
    return "spin_glass" if "graph" in identity else "that of gpuanneal 0.2 or earlier"


def _finished_searches(tree: Tree) -> Tree:
    """Split the result of a finished `solve` into an answer for each search, as a checkpoint lists them."""
    answers = rows_of(tree["result"])
    if tree["settings"].get("replicas") is not None:  # The result does not say which of them had whole rounds.
        answers = [
            joined
            | {"best_values": value, "final_values": value, "run_values": None}
            | {"best_states": state, "final_states": state}
            for joined in answers
            for value, state in zip(joined["best_values"][:, None], joined["best_states"][:, None], strict=True)
        ]
    searches = len(rows_of(tree["result"])) * (tree["settings"].get("replicas") or 1)
    return columns(
        [
            answer | {"number": number, "evaluations": (tree["evaluations"] + number) // searches}
            for number, answer in zip(range(searches), answers, strict=True)
        ]
    )


def _note_the_lattice(tree: Tree) -> None:
    """Record in a checkpoint of `relax` whether it measures on a lattice, which its first sample alone decided."""
    if collected := tree.get("progress", {}).get("collected"):
        collected["on_lattice"] = "overlap-correlations" in collected["rows"]


def _leave_routes_unknown(results: Tree) -> None:
    """Mark the ordered tours in `results` that do not say whether they are open or directed, as unknown."""
    for row, text in enumerate(results.get("annotations", ())):
        if text and (annotations := json.loads(text)).get("ordered"):
            results["annotations"][row] = json.dumps(annotations | {"route": annotations.get("route", [None, None])})


def _name_the_rule(method: Tree) -> None:
    """Record the acceptance rule in the stored `method` of an old run file, if it is multispin or shared Metropolis.

    Before version 4 those had only the rule "hesitant". Without this, `relax` would default to the heat bath.
    """
    if method["name"] in ("multispin", "shared-metropolis"):
        method["acceptance"] = "hesitant"


def _number_the_samples(tree: Tree) -> None:
    """Give a finished average's samples the numbers from 0, since version 1 could not run a part of them."""
    if tree.get("job") == "average" and "result" in tree:
        tree["result"]["sample_numbers"] = np.arange(tree["result"]["samples"])


def _add_magnetic_moments(tree: Tree) -> None:
    """Add NaN for the moments of the magnetization, which a checkpoint of format version 1 did not measure."""
    progress = tree.get("progress")
    if not isinstance(progress, dict) or "left" not in progress:
        return
    for batch in progress["batches"]:
        arrays = batch["arrays"]
        _widen(arrays, [key for key in arrays if key in ("sums", "read_bins", "read_blocks") or "seen_sums" in key])
    if tree["job"] != "average":
        return
    collected = progress["collected"]
    records = [*collected["early"], *(record for batch in progress["batches"] for record in batch["drafts"])]
    for readings in (collected["waiting"], *(record["readings"] for record in records)):
        _widen(readings, readings.keys() & {"bins", "blocks"})
    for means in (collected["per_sample"], collected["first"]):
        means.update({name: np.full_like(means["q2"], np.nan) for name in _ADDED_MEANS if means})


def _widen(arrays: Tree, keys: Iterable[str]) -> None:
    for key in keys:
        unknown = np.full((*np.shape(arrays[key])[:-1], len(_ADDED_MEANS)), np.nan)
        arrays[key] = np.concatenate([arrays[key], unknown], axis=-1)
