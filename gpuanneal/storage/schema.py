"""The schema of a run file. The checksum detects damage, and this detects a file that was written wrongly.

A rule is a type; a set of the texts allowed; `[rule]` for a list; a dict of rules, where the key `str` stands for any;
`Table(rules)` for columns; or a text such as "f:replicas,size" for an array of that kind with those axes. An axis has
one length throughout a dict, which a whole number of the same name also sets. `Maybe(rule)` allows None or nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.storage.tree import Tree, rows_of


class Maybe(NamedTuple):
    """An optional entry in the schema of a run file: it is absent, None, or of the type or shape in `rule`."""

    rule: object


class Table(NamedTuple):
    """The schema of a table in a run file. `rules` maps each column's name to the type or shape of its entries."""

    rules: dict[str, object]


def _maybe(**rules: object) -> dict[str, object]:
    return {name: Maybe(rule) for name, rule in rules.items()}


_REAL = int | float
_ENDINGS = {"finished", "target", "time-limit", "interrupted"}
_HEAD = {"gpuanneal": str, "backend": str, "backend_reason": str, "stopped": _ENDINGS, "seconds": _REAL}
_SETTINGS = {
    "anneal": {
        **{"method": dict, "replicas": int, "schedule": dict, "seed": int, "polish": bool, "trace": bool | list},
        **_maybe(steps=int, target=_REAL | list, start=list | np.ndarray),
    },
    "average": {"temperatures": [_REAL], "method": dict, "replicas": int, "seed": int, "steps": Maybe(int)}
    | _maybe(connected=bool, observe=[str], keep=[str], snapshots=int, part=[int], order_parameter=str),
    "relax": {"method": dict, "schedule": dict, "times": [int], "waiting_times": [int], "replicas": int, "seed": int}
    | _maybe(observe=[str], part=[int], start=list | np.ndarray),
    "solve": {"seed": int, **_maybe(time_limit=_REAL, rounds=int, target=_REAL | list, known=[_REAL], keep=int)}
    | _maybe(min_distance=int, replicas=int, total_time_limit=_REAL, start=list | np.ndarray),
    "compare": {"methods": [{"name": str, "method": dict}], "replicas": int, "seed": int}
    | _maybe(steps=[int], known=[_REAL], schedule=dict | list),
}

_REPLICAS = {
    **{
        "name": str,
        "size": int,
        "objective": {"energy", "cut", "length", "value", "cost"},
        "steps": int,
        "betas": "f:stages",
    },
    **{"best_values": "f:count", "final_values": "f:count"},
    **{"best_states": "i:count,size", "final_states": "i:count,size"},
    **_maybe(trace="f:count,points", trace_times="f:count,points", times="f:count", time_averages="f:count"),
    **_maybe(swap_rates="f:count,gaps", round_trips="i:count", free_energy="f:stages", families="f:stages"),
}
_PROBLEM = {
    **_REPLICAS,
    "stopped": _ENDINGS,
    **_maybe(
        trace_steps="i:points",
        labels=str,
        annotations=str,
        run_values="f:runs",
        hits=int,
        history="f:gains,2",
        gap=_REAL,
    ),
}
_PART = Table(
    {"number": int, "first": int, "count": int, "reached": bool, "whole": bool, "evaluations": int, **_REPLICAS}
    | _maybe(warning=str)
)


def _estimate(axes: str) -> dict[str, str]:
    return {"mean": f"f:{axes}", "error": f"f:{axes}"}


_RUNNING = {"count": int, **dict.fromkeys(("origin", "sum", "squares"), np.ndarray)}
_GROUPS = {"rows": int, "whole": _RUNNING, "open": "i:open,2", "open_sums": np.ndarray}
_HELD = {
    "forgetful": "f:",
    "phases": Maybe("f:2,measured"),
    "running": {str: {**_RUNNING, "groups": Maybe(_GROUPS)}},
    "per_sample": {str: np.ndarray},
    "first": {str: np.ndarray},
}
_SUMS = {**_HELD, "unit": float, "lattice": Maybe([int]), "pairs": int, "is_alone": bool, "moments": int}
_SUMS |= {"identity": dict, "is_gaussian": Maybe(bool), "left_open": [str]}
_ENDS = {"pairs": [int], **{key: [np.ndarray] for key in ("packed_spins", "rungs", "swaps", "turns", "sums")}}
_GOAL = _maybe(steps=int, samples=int, max_steps=int, until_equilibrated=bool)
_AVERAGES = {
    **{"temperatures": "f:T", "samples": int, "size": int, "equilibrated": "b:T", "advice": [str], "betas": "f:stages"},
    "observables": dict.fromkeys((str, "energy", "q2", "binder"), _estimate("T")),
    "per_sample": {str: "f:samples,T"},
    "overlap_edges": "f:edges",
    "overlap_distribution": _estimate("T,bins"),
    "history": {str: _estimate("T,4")},
    **_maybe(side=int, swap_rates="f:gaps", round_trips="f:samples"),
    **_maybe(model={str: str}, sample_numbers="i:samples", autocorrelation_times={str: _estimate("T")}),
    **_maybe(sample_overlap_distributions="f:samples,T,bins", configurations="u:samples,T,moments,replicas,bytes"),
    "doubling": Maybe({"equilibrated", "max-steps", "hopeless", "time-limit", "interrupted"}),
}
_READINGS = {
    **{
        "count": "i:pairs,T",
        "bins": "f:pairs,T,4,11",
        "blocks": "f:pairs,T,blocks,11",
        "histogram": "f:pairs,T,blocks,q",
    },
    **{"shift": "i:pairs", "offset": "f:pairs", "links": "i:pairs", "lost": "i:pairs", "on_lattice": "b:pairs"},
    "couplings": "f:pairs,6",
    "configurations": Maybe("u:pairs,T,moments,2,bytes"),
    **_maybe(swap_rates="f:pairs,2,gaps", round_trips="i:pairs,2", log_z="f:pairs,2,T", families="f:pairs,2,T"),
}
_RECORD = {"number": int, "first": int, "count": int, "evaluations": int, "readings": _READINGS}
_ACCUMULATOR = {
    **{"betas": "f:stages", "samples": int, "evaluations": int, "on_lattice": bool, "position": int, **_HELD},
    **_maybe(moments=int, ends=_ENDS),
    "waiting": {str: np.ndarray},
    "early": [_RECORD],
}
_DYNAMICS = {
    **{"sample_numbers": "i:samples", "size": int, "side": Maybe(int), "objective": str, "model": {str: str}},
    **{"betas": "f:stages", "rows": {str: np.ndarray}, "identity": dict},
}
_TRIALS = dict.fromkeys(("residual", "spread", "success", "candidates", "seconds", "steps"), "f:problems,lengths")
_COMPARISON = {"sizes": "i:problems", "known": "f:problems", "known_from": str, "per_problem": [_TRIALS]}
_RESULTS = {"average": _AVERAGES, "relax": _DYNAMICS, "compare": _COMPARISON}

_BEST = Maybe({"state": "i:size", "history": "f:gains,2"})
_SEARCH = {
    **{"number": int, "seconds": _REAL, "evaluations": int, "runs": [_REAL], "best": _BEST},
    **_maybe(first_annealed=_REAL, kept=["i:size"]),
    "milestone": {
        **{"rounds": int, "runs": [_REAL], "winners": ["i:size"], "best": _BEST, "failures": int, "evaluations": int},
        "rates": {str: _REAL},
        "kept": Maybe(["i:size"]),
    },
}


def _batches(drafts: object, collected: object) -> dict[str, object]:
    batch = {"spans": "i:spans,4", "step": int, "done": _REAL, "arrays": {str: np.ndarray}, "drafts": drafts}
    return _maybe(time_limit=_REAL, left="i:runs,2", batches=[batch], collected=collected)


_PROGRESS = {
    "anneal": _batches(_PART, _PART),
    "average": _batches([_RECORD], _ACCUMULATOR),
    "relax": _batches(
        [{**_RECORD, "readings": {str: np.ndarray}}],
        {"rows": {str: np.ndarray}, "done": "b:pairs", "evaluations": int, "on_lattice": bool},
    ),
    "solve": {"done": Table({"number": int, "evaluations": int, **_PROBLEM}), "open": [_SEARCH]},
}
_PROGRESS["compare"] = {
    **{"lengths": [int], "tallies": ["f:methods,7,problems"], "anneals": int, "evaluations": int},
    "equal_work": [{"ratios": [_REAL], "default_length": int}],
    "solved": Maybe({"values": "f:problems", "proven": "b:problems"}),
    "current": Maybe({"seconds": _REAL, **_maybe(solve=_PROGRESS["solve"], anneal=_PROGRESS["anneal"])}),
}


def check(tree: Tree) -> None:
    if tree.get("job") == "study":
        _check(tree, {"runs": [dict], "goal": _GOAL, "seed": Maybe(int), "problems": Maybe({"sets": [dict]})}, "", {})
        return
    _check(tree, {"job": set(_SETTINGS), "single": Maybe(bool), **_HEAD}, "", {})
    job = tree["job"]
    result = {"evaluations": int, "result": _RESULTS.get(job, Table(_PROBLEM))}
    _check(
        tree, {"settings": _SETTINGS[job], **({"progress": _PROGRESS[job]} if "progress" in tree else result)}, "", {}
    )
    if job == "average":
        _check(
            tree,
            _maybe(ends=_ENDS, goal=_GOAL, earlier=dict, left_open=[str], is_promising=bool, doublings=int),
            "",
            {},
        )
        _check(tree.get("result", {}).get("sums") or None, Maybe(_SUMS), "/result/sums", {})


def _check(node: Any, rule: object, path: str, axes: dict[str, int]) -> None:
    if isinstance(rule, Maybe):
        return None if node is None else _check(node, rule.rule, path, axes)
    if isinstance(rule, Table):
        _check(node, {str: list}, path, {})
        return _check(rows_of(node), [rule.rules], path, {})
    if isinstance(rule, dict) and isinstance(node, dict):
        inner_axes = dict(axes)
        names = [name for name in rule if name is not str]
        if str in rule:
            names += [name for name in node if name not in rule]
        for name in names:
            _check(value := node.get(name), rule.get(name, rule.get(str)), f"{path}/{name}", inner_axes)
            if type(value) is int:
                inner_axes[name] = value
    elif isinstance(rule, list) and isinstance(node, list):
        for entry in node:
            _check(entry, rule[0], path, axes)
    elif not _fits(node, rule, axes):
        raise ValueError(f"{path.lstrip('/')} is {'missing' if node is None else 'not of the right kind or shape'}")
    return None


def _fits(node: object, rule: Any, axes: dict[str, int]) -> bool:
    if isinstance(rule, set):
        return isinstance(node, str) and node in rule
    if not isinstance(rule, str):
        return (
            not isinstance(rule, dict | list)
            and isinstance(node, rule)
            and not (type(node) is int and node < 0 and rule is int)
        )
    kind, _, listed = rule.partition(":")
    names = listed.split(",") if listed else []
    if not isinstance(node, np.ndarray) or node.dtype.kind != kind or node.ndim != len(names):
        return False
    wanted = (
        int(name) if name.isdigit() else axes.setdefault(name, length)
        for name, length in zip(names, node.shape, strict=True)
    )
    return tuple(wanted) == node.shape
