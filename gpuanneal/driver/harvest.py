"""From the records of `anneal` to each problem's result."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpuanneal.driver.book import Record
from gpuanneal.driver.setup import Setup
from gpuanneal.problems import Problem
from gpuanneal.problems.generate import Glasses
from gpuanneal.problems.labels import Labels
from gpuanneal.result import ProblemResult

ENDINGS = ("finished", "target", "time-limit", "interrupted")  # A later one overrides an earlier.
_COMMON = ("name", "size", "objective", "steps", "betas")
_JOINED = ("best_values", "best_states", "final_values", "final_states", "trace", "times", "time_averages")
_OF_METHODS = ("trace_times", "swap_rates", "round_trips", "free_energy", "families")


def by_problem(records: Iterable[Record]) -> dict[int, list[Record]]:
    """In order. Replicas after the first to reach a target count as never started, wherever they ran."""
    parts: dict[int, list[Record]] = defaultdict(list)
    for record in sorted(records, key=lambda record: (record["number"], record["first"])):
        if not ((own := parts[record["number"]]) and own[-1]["reached"]):
            own.append(record)
    return dict(parts)


def joined(setup: Setup, parts: list[Record], cut_short: str) -> ProblemResult:
    """One problem's result. `cut_short` is its ending if anything is missing that no target explains."""
    first, last = parts[0], parts[-1]
    needed = last["first"] + last["count"] if last["reached"] else setup.replicas
    whole = all(part["whole"] for part in parts) and sum(part["count"] for part in parts) == needed
    blocks = {name: [part[name] for part in parts if part.get(name) is not None] for name in _JOINED + _OF_METHODS}
    arrays: dict[str, Any] = {k: v[0] if len(v) == 1 else np.concatenate(v) for k, v in blocks.items() if v}
    return ProblemResult(
        **{name: first[name] for name in _COMMON},
        **arrays,
        labels=_labels(setup.problems, first["number"], first["size"]),
        stopped=cut_short if not whole else "target" if last["reached"] else "finished",
        trace_steps=setup.trace_steps(first["steps"]) if setup.trace else None,
    )


def _labels(problems: Sequence[Problem], number: int, size: int) -> Labels:
    """They stay with the problems, and so never travel with a record."""
    return range(size) if isinstance(problems, Glasses) else problems[number].labels


def not_started(problems: Sequence[Problem], number: int, stopped: str, trace: bool = False) -> ProblemResult:
    """There can be very many of these, and Ctrl-C waits for them."""
    name, size, objective = described(problems, number)
    labels = _labels(problems, number, size)
    nothing = _nothing(size, objective, trace)
    return ProblemResult(name=name, size=size, objective=objective, stopped=stopped, steps=0, labels=labels, **nothing)


@functools.lru_cache(maxsize=16)
def _nothing(size: int, objective: str, trace: bool) -> dict[str, Any]:
    """The arrays of a problem that never started."""
    values, states = np.zeros(0), np.zeros((0, size), np.int32 if objective == "length" else np.int8)
    traces = {"trace_steps": np.zeros(1, np.int64), "trace": np.zeros((0, 1))} if trace else {}
    arrays = dict.fromkeys(("betas", "best_values", "final_values"), values)
    return {**arrays, "best_states": states, "final_states": states, **traces}


def described(problems: Sequence[Problem], number: int) -> tuple[str, int, str]:
    if isinstance(problems, Glasses):
        return problems.describe(number)
    problem = problems[number]
    return problem.name, problem.size, problem.objective
