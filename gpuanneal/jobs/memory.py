"""Refusing a run that cannot fit, before it takes any memory.

Batches shrink to fit, so what counts is the results, one model, and the replicas that cannot be divided. Each figure
is below what is measured, so that nothing is refused that could have run.
"""

from __future__ import annotations

from collections.abc import Sequence

from gpuanneal import limits
from gpuanneal.driver.setup import Setup
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.problems.generate import Glasses

_A_RESULT = 1000  # The Python objects of one problem.
_A_SAMPLE, _A_TEMPERATURE = 56, 56  # Of an average.


def _shapes(problems: Sequence[Problem]) -> list[tuple[int, int, int, int]]:
    """For each kind of problem: how many there are, and the bytes of a state, a running replica and the model."""
    if isinstance(problems, Glasses):
        size = problems.size**problems.dim
        return [(len(problems), size, size, _spin_model(size, problems.dim * size))]
    if not isinstance(problems, list):  # Only the first is made to find out.
        return [(len(problems), *shape[1:]) for shape in _shapes([problems[0]])]
    return [
        (1, 4 * p.size, 16 * p.size, 400 * p.size + p._geometry.matrix.nbytes // 2)
        if isinstance(p, TSP)
        else (1, p.size, p.size, _spin_model(p.size, len(p._rows)))
        for p in problems
        if isinstance(p, Ising | TSP)
    ]


def _spin_model(size: int, couplings: int) -> int:
    return 80 * size + 56 * couplings


def check_run(setup: Setup, temperatures: int = 0, together: int = 1) -> None:
    """Of `anneal`, or with some temperatures of `average`. So many replicas must run `together`."""
    shapes, count = _shapes(setup.problems), len(setup.problems)
    working = max((model + 4 * together * replica for _, _, replica, model in shapes), default=0)
    if temperatures:
        kept = count * (_A_SAMPLE + _A_TEMPERATURE * temperatures)
    else:
        trace = 8 * len(setup.trace_steps(200 if setup.steps is None else setup.steps))
        kept = sum(many * (_A_RESULT + setup.replicas * (2 * state + 16 + trace)) for many, state, _, _ in shapes)
    what = f"{setup.replicas:,} replica{'s' * (setup.replicas > 1)} of {count:,} problem{'s' * (count > 1)}"
    limits.check_memory(what, working + kept, "take fewer at a time" if kept > working or together > 2 else "")


def check_search(problems: Sequence[Problem]) -> None:
    shapes = _shapes(problems)
    kept = sum(many * (_A_RESULT + 2 * state) for many, state, _, _ in shapes)
    limits.check_memory("the search", kept + max((model for *_, model in shapes), default=0))
