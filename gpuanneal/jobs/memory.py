"""Checks that refuse a run that cannot fit in memory, before it allocates any.

Batches shrink to fit, so what counts is the results, one model, and the replicas that cannot be divided. Each figure
is below what is measured, so that nothing is refused that could have run.
"""

from __future__ import annotations

from collections.abc import Sequence

from gpuanneal import limits
from gpuanneal.engine.setup import Setup
from gpuanneal.kinds.registry import model_type
from gpuanneal.problems.base import Problem
from gpuanneal.problems.generated import Generated
from gpuanneal.problems.model_protocol import Footprint

# In bytes.
_A_RESULT = 1000  # The Python objects of one problem.
_A_SAMPLE = 56  # For each sample of an average.
_A_TEMPERATURE = 56  # For each temperature of each sample.


def _footprints(problems: Sequence[Problem]) -> list[tuple[int, Footprint]]:
    """Return the memory footprints of `problems`, each after the number of problems that it stands for."""
    if isinstance(problems, Generated):
        return [(len(samples), samples.footprint(0)) for samples in problems.alike_sets()]
    if isinstance(problems, list):
        return [(1, model_type(problem).footprint(problem)) for problem in problems]
    first = problems[0]  # No other is made to find out.
    return [(len(problems), model_type(first).footprint(first))]


def check_batches(setup: Setup, coupled: int, temperatures: int = 0, beside: int = 0) -> None:
    """Refuse a run that cannot fit in memory, given that `coupled` replicas must share a batch.

    `temperatures` is for `average`. `beside` is what another job holds meanwhile.
    """
    footprints = _footprints(setup.problems)
    count = len(setup.numbers)
    working = max(footprint.model + 4 * coupled * footprint.replica for _, footprint in footprints)
    if temperatures:
        kept = count * (_A_SAMPLE + _A_TEMPERATURE * temperatures)
    else:
        trace = 8 * len(setup.trace_steps(200 if setup.steps is None else setup.steps))
        kept = sum(
            many * (_A_RESULT + setup.replicas * (2 * footprint.state + 16 + trace)) for many, footprint in footprints
        )
    kept += beside
    what = f"{setup.replicas:,} replica{'s' * (setup.replicas > 1)} of {count:,} problem{'s' * (count > 1)}"
    limits.check_memory(what, working + kept, "take fewer at a time" if kept > working or coupled > 2 else "")


def largest_model(problems: Sequence[Problem]) -> int:
    return max(footprint.model for _, footprint in _footprints(problems))


def check_search(problems: Sequence[Problem], keep: int, replicas: int) -> None:
    """Refuse a run of `solve` whose kept states and largest model cannot fit in memory."""
    footprints = _footprints(problems)
    kept = sum(many * replicas * (_A_RESULT + keep * footprint.state) for many, footprint in footprints)
    limits.check_memory("the search", kept + largest_model(problems))
