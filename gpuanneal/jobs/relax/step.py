"""Choosing the step of a relaxation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gpuanneal.kinds.registry import checked_problem, kind_of
from gpuanneal.kinds.spins.fastest import fitted_to
from gpuanneal.kinds.spins.shared_graph import SharedGraph
from gpuanneal.methods import KMC, Exchange, Method, Metropolis, Wrapper, checked_method
from gpuanneal.methods.sweeps import HEAT_BATH, ColourSweeps, FastestSweeps
from gpuanneal.problems.base import Problem


def step_for(
    given: Method | str | None, problems: Sequence[Problem], is_alone: bool
) -> tuple[Method, SharedGraph | None]:
    """Choose the update method for `relax`. Also return the samples' common graph, if the method updates them together.

    The default is the fastest sweep, or KMC for problems that have none. A sweep whose rule is left open takes the
    heat bath, since Metropolis's rule in a fixed order flips nearly every hot spin in every sweep.
    """
    first = problems[0]
    if given is None:
        given = FastestSweeps() if kind_of(first).takes(Metropolis()) else KMC()
    method = given if isinstance(given, FastestSweeps) else checked_method(given, KMC._name)
    if isinstance(method, Wrapper):
        raise ValueError(f"relax follows each replica by itself, so it takes a step, and not {method._name}")
    if isinstance(method, ColourSweeps):
        method = replace(method, acceptance=method.acceptance or HEAT_BATH)
    if not isinstance(method, FastestSweeps):
        checked_problem(first, method)
        return fitted_to(method, problems, is_alone)
    checked_problem(first, Metropolis())
    fastest, graph = fitted_to(Exchange(method), problems, is_alone)
    return replace(fastest._mover, acceptance=method.acceptance), graph
