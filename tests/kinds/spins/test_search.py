"""Merging and taking out spins, against enumeration."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.spins.search import shrinking
from gpuanneal.kinds.spins.search.reduced import ReducedProblem
from gpuanneal.kinds.spins.search.renormalisation import OffspringBuilder
from gpuanneal.kinds.spins.search.shrinking import MutableGraph
from gpuanneal.kinds.spins.search.weighted_graph import Graph, graph_of
from gpuanneal.native.compiler import routine
from gpuanneal.native.threads import Threads
from tests.support import all_spins, random_ising

find_blocks, merge, gather = map(routine, (shrinking.find_blocks, shrinking.merge, shrinking.gather))
put_back = shrinking.put_back


def energies(graph, states):
    (a, b), weights = graph.ends[: graph.counts[1]].T, graph.weights[: graph.counts[1]]
    return -(states[:, a] * states[:, b]) @ weights


@pytest.mark.parametrize("seed", range(12))
def test_a_merged_problem_has_the_originals_energy_in_every_state(seed):
    problem = random_ising(11, seed, density=0.5)
    whole, size = graph_of(problem), problem.size + 1
    cells = np.random.default_rng(seed).integers(0, 8, size, np.int32)
    mutable, left = MutableGraph.with_capacity(size, len(whole.ends)), Graph.with_capacity(size, len(whole.ends))
    find_blocks(whole, mutable.roots, cells, 0b111)
    merge(whole, mutable, cells, 0b111)
    gather(whole, mutable, left)
    blocks = left.spins[: left.counts[0]]
    assert 1 < len(blocks) < size

    states = np.zeros((2 ** len(blocks), size), int)
    for state, signs in zip(states, all_spins(len(blocks)), strict=True):
        bits = np.zeros(size, np.int32)
        bits[blocks] = signs < 0
        put_back(mutable.removed, mutable.counts[2], bits)
        state[:] = 1 - 2 * (bits & 1)
    assert np.ptp(problem.value(states[:, :-1] * states[:, -1:]) - energies(left, states)) < 1e-12
    for parent in range(3):
        assert (states == 1 - 2 * (cells >> parent & 1)).all(axis=1).any()


@pytest.mark.parametrize("kind", ["gaussian", "bimodal", "wide"])
def test_taking_spins_out_keeps_a_ground_state(kind):
    sizes = set()
    for seed in range(60):
        problem = random_ising(11, seed, density=0.1 + seed / 100, kind=kind)
        core = ReducedProblem(problem)
        states = all_spins(core.size).astype(np.int8)
        lowest = problem.value(all_spins(11)).min()
        found = problem.value(core.lift(states[energies(core.graph, states).argmin()]))
        assert found == pytest.approx(lowest, rel=1e-14)
        assert np.bincount(core.graph.ends.ravel(), minlength=core.size).min(initial=4) > 3
        sizes.add(core.size)
    assert 0 in sizes and (max(sizes) > 4 or kind == "wide")


def test_a_long_ring_in_a_field_needs_no_search():
    couplings, fields = np.random.default_rng(1).normal(size=(2, 5000))
    ring = ga.Ising({(i, (i + 1) % 5000): j for i, j in enumerate(couplings)}, fields)
    signs, table = np.array([1, -1]), np.where(np.eye(2), 0, np.inf)  # [first spin, present spin], by transfer.
    for coupling, field in zip(couplings, fields, strict=True):
        table = (table[:, :, None] - coupling * np.outer(signs, signs) - field * signs[:, None]).min(axis=1)
    result = ga.solve(ring, time_limit=1000, backend="cpu")
    assert result.problems[0].best == pytest.approx(table.diagonal().min(), rel=1e-12)
    assert (result.stopped, result.evaluations) == ("finished", 0)


@pytest.mark.parametrize("parents", [2, 5, 30])
def test_a_child_is_no_worse_than_its_first_parent(parents):
    core, random = ReducedProblem(ga.edwards_anderson(6, field=0.3, seed=1)[0]), np.random.default_rng(1)
    builder = OffspringBuilder(core.graph, Threads(1))
    states = builder.local_minima(random.choice(np.int8([-1, 1]), (40, core.size)))[0]
    assert (np.diff(energies(core.graph, states)) > 0).all()
    chosen = np.sort([random.permutation(40)[:parents] for _ in range(20)]).astype(np.int32)
    children, _ = builder.children(states, chosen, np.arange(20, dtype=np.uint64), 4)
    gains = energies(core.graph, states[chosen[:, 0]]) - energies(core.graph, children)
    assert gains.min() > -1e-9 and gains.max() > 1
