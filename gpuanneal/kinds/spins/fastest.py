"""The choice of a sweep for the step "auto", and the shared graph that a grouped step needs.

Both depend only on the problems, and never on the machine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.shared_graph import MAX_SPINS, SharedGraph, UnlikeSamplesError, shared_graph
from gpuanneal.methods.base import Method
from gpuanneal.methods.sweeps import FastestSweeps, GroupedSweeps, Metropolis, Multispin, SharedMetropolis
from gpuanneal.methods.wrappers import Wrapper

# A grouped step visits every link of the graph in every sweep, where Metropolis pays only for a sample's own links,
# and on a dense graph only for the flips that it takes.
_MOST_MEAN_DEGREE = 16
_LEAST_MULTISPIN_FILL = 0.2
_LEAST_FILL = 0.5
_MOST_SCALE_RATIO = 2
_LEAST_DISORDER = 0.1  # Below this, the noise that a group shares outweighs the differences between its samples.
_FIRST_FEW = 8


def fitted_to(method: Method, samples: Sequence[Any], is_alone: bool) -> tuple[Method, SharedGraph | None]:
    """Return `method` with the sweep "auto" replaced by the fastest for the `samples`, and their shared graph or None.

    Only multispin and shared Metropolis sweeps, which update many samples at once, need the graph. `is_alone` keeps
    "auto" from choosing those, as when the whole job has only one sample.
    """
    if isinstance(method, Wrapper) and isinstance(method.step, FastestSweeps):
        step, graph = (Metropolis(), None) if is_alone else _fastest(samples)
        return replace(method, step=step), graph
    if isinstance(method.mover, GroupedSweeps):
        return method, _checked_graph(method.mover, samples)
    return method, None


def have_one_scale(problems: Sequence[Any]) -> bool:
    """Tell whether the total sizes of the problems' coefficients are within `_MOST_SCALE_RATIO` of each other."""
    if isinstance(problems, Glasses):
        return True
    scales = []
    for problem in problems:
        if not isinstance(problem, Ising):
            return False
        scales.append(math.fsum(np.abs(np.append(problem.couplings, problem.fields))))
    return bool(max(scales) <= _MOST_SCALE_RATIO * min(scales))


def _fastest(samples: Sequence[Any]) -> tuple[Method, SharedGraph | None]:
    """Choose the fastest sweep that suits the `samples`, and return it with their shared graph if it needs one."""
    if not all(isinstance(sample, Ising) for sample in (samples if isinstance(samples, list) else [samples[0]])):
        return Metropolis(), None
    try:
        graph = shared_graph(samples, _MOST_MEAN_DEGREE)
    except UnlikeSamplesError:
        return Metropolis(), None
    if graph is None or not graph.links or graph.size > MAX_SPINS or 2 * graph.links > _MOST_MEAN_DEGREE * graph.size:
        return Metropolis(), None
    if are_near_copies(samples):
        return Metropolis(), None
    if graph.why_not_multispin() is None and graph.fill >= _LEAST_MULTISPIN_FILL:
        return Multispin(), graph
    return (SharedMetropolis(), graph) if graph.fill >= _LEAST_FILL else (Metropolis(), None)


def are_near_copies(samples: Sequence[Any]) -> bool:
    """Tell whether several samples hardly differ. Under the same random numbers, such samples would move as one.

    The measure is the share of the squares of the couplings and fields that varies between samples. It comes from the
    recipe, or from the first few of a list, so every part of a study has the same answer.
    """
    if isinstance(samples, Glasses):
        if samples.bias is None or samples.degree is not None:
            return False
        bond = math.sqrt(samples.link_count / samples.spins * (1 - samples.dilution))
        fixed = math.hypot(bond * math.sqrt(1 - samples.dilution) * (2 * samples.bias - 1), samples.field)
        return fixed >= math.sqrt(1 - _LEAST_DISORDER) * math.hypot(bond, samples.field, samples.random_field)
    few = [samples[number] for number in range(min(len(samples), _FIRST_FEW))]
    if len(few) < 2 or not all(isinstance(sample, Ising) for sample in few):
        return False
    graph = shared_graph(few)
    assert graph is not None
    rows = np.array([np.append(graph.couplings_of(sample), sample.fields) for sample in few])
    rows /= np.abs(rows).max() or 1
    varying, whole = (np.cumsum(np.square(part))[-1] for part in (rows - np.roll(rows, 1, axis=0), rows))
    return bool(varying / 2 <= _LEAST_DISORDER * whole)


def _checked_graph(step: GroupedSweeps, samples: Sequence[Ising]) -> SharedGraph:
    """Return the shared graph of the `samples`, or raise a ValueError if `step` cannot take them."""
    graph = shared_graph(samples)
    assert graph is not None
    if not 0 < graph.size <= MAX_SPINS:
        raise ValueError(f"{step.name} takes samples of 1 to {MAX_SPINS:,} spins, not {graph.size:,}; use metropolis")
    if isinstance(step, Multispin) and (cause := graph.why_not_multispin()):
        raise ValueError(f"multispin cannot take these samples, since {cause}; use shared-metropolis or metropolis")
    return graph
