"""Sweeps, swaps, cluster moves, resampling, measurements and clocks on every backend, against the reference."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends import choose_backend
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.reference import ReferenceBackend
from gpuanneal.jobs.verify import outcome, small_batch
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.native.threads import Threads
from tests.support import average_bits, bits, dense_ising

STAR = ga.Ising({(0, leaf): leaf % 3 - 1 for leaf in range(1, 40)}, fields=np.arange(45) % 2)
CASES = {
    "lattices": (lambda: [*ga.edwards_anderson(5, 3, field=0.1, seed=1), STAR], ga.Metropolis(), 7, 12),
    "gibbs": (lambda: [*ga.edwards_anderson(5, 2, seed=1), STAR], ga.Metropolis(acceptance="gibbs"), 3, 6),
    "random order": (lambda: [dense_ising(70), STAR], ga.Metropolis(acceptance="plain", order="random"), 3, 6),
    "dense": (lambda: [dense_ising(70), STAR], ga.Metropolis(), 3, 12),
    "more sites than words drawn at once": (lambda: ga.edwards_anderson(47, dim=2, seed=1), ga.Metropolis(), 2, 6),
    "ladders": (lambda: ga.edwards_anderson(9, 3, dim=2, field=0.1, seed=1), ga.Exchange(interval=2), 2, 12),
    "plain ladders": (lambda: ga.edwards_anderson(6, 2, field=0.1, seed=1), ga.Exchange(interval=2), 2, 12),
    "ladders that always swap": (lambda: [ga.Ising(np.zeros((3, 3)))], ga.Exchange(interval=1), 4, 12),
    "every flip": (lambda: [dense_ising(131)], ga.FullKMC(0), 2, 30),
    "every flip, with stay": (lambda: [dense_ising(5), dense_ising(5, 1)], ga.FullKMC(2, stay=True), 3, 60),
    "every swap": (lambda: [ga.random_map(26, seed=1)], ga.FullKMC(1000, 37), 2, 12),
    "only swaps": (lambda: [ga.random_map(5, seed=1)], ga.FullKMC(0, 0), 2, 60),
    "dense ladders": (lambda: [dense_ising(20), dense_ising(20, 1)], ga.Exchange(houdayer=True, interval=1), 4, 9),
}


@functools.cache
def case(name):
    problems, method, replicas, steps = CASES[name]
    models = [SpinModel(each) if isinstance(each, ga.Ising) else TourModel(each, True) for each in problems()]
    batch = small_batch(models, method, 7, replicas, steps, "ladders" in name)
    return batch, outcome(ReferenceBackend(), batch, steps)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize(("block", "in_shared"), [(32, True), (32, False), (96, True), (256, False)])
def test_any_block_size_layout_and_kind_of_memory(device, name, packed, block, in_shared):
    batch, expected = case(name)
    assert outcome(KernelBackend(device, block, in_shared, packed), batch, 5).differences(expected) == ""


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize(("threads", "length"), [(1, 1), (3, 7)])
def test_either_layout_on_the_cpu(name, packed, threads, length):
    batch, expected = case(name)
    assert outcome(CpuBackend(Threads(threads), packed), batch, length).differences(expected) == ""


def test_the_cases_exercise_what_they_name():
    expected = case("ladders")[1]
    assert expected.ladders[2].sum() > 10 and (expected.sums != 0).all(axis=1).any()
    batch = case("ladders")[0]
    without = replace(batch, cycle=batch.cycle._replace(operations=batch.cycle.operations[1:]))
    assert "final states" in outcome(CpuBackend(Threads(1)), without, 5).differences(expected)


def test_no_two_sites_of_a_colour_are_linked():
    for problem, colours in ((ga.edwards_anderson(6)[0], 2), (ga.edwards_anderson(5)[0], 4), (dense_ising(30), 30)):
        graph = SpinModel(problem).graph
        classes = graph.class_ends[np.argsort(graph.order)]
        assert (np.diff(classes[problem.edges]) != 0).all() and graph.colours == len(set(classes)) <= colours + 1


def test_sweeps_beyond_32_bits(backend):
    batch = case("dense ladders")[0]
    batch = replace(batch, plan=batch.plan._replace(steps=2**40, stage_ends=np.array([2**40])))
    finals = []
    for name, first in (("reference", 2**32 - 2), (backend, 2**32 - 2), (backend, 2**33 - 2)):
        ensemble = choose_backend(name, Threads(1)).start(batch)
        ensemble.advance(np.arange(len(batch.starts), dtype=np.int32), first, first + 4)
        finals.append([ensemble.energies(False).tolist(), ensemble.ladders().row_at.tolist()])
    assert finals[0] == finals[1] != finals[2]


METHODS = {
    "metropolis": ga.Metropolis(),
    "balanced-kmc": ga.BalancedKMC(candidates=3),
    "kmc": ga.KMC(candidates=3),
    "exchange": ga.Exchange("metropolis"),
    "exchange around kmc": ga.Exchange(ga.KMC(candidates=3)),
    "population": ga.Population(),
}
MIXED = [*ga.edwards_anderson(3, 2, dim=2, seed=1), dense_ising(6), ga.Ising({})]
SAMPLES = ga.edwards_anderson(3, 3, dim=2, field=0.1, seed=1)


def both_jobs(name, **options):
    annealed = ga.anneal(MIXED, METHODS[name], replicas=6, steps=20, seed=5, trace=True, **options)
    targeted = ga.anneal(MIXED[:2], METHODS[name], replicas=2, steps=20, seed=5, target=-12, **options)
    averages = [
        ga.average(s, [1, 2], METHODS[name], replicas=4, steps=32, seed=5, **options) for s in (SAMPLES, SAMPLES[0])
    ]
    return bits(annealed), bits(targeted), *map(average_bits, averages)


from_reference = functools.cache(lambda name: both_jobs(name, backend="reference"))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("threads", "most_bytes"), [(1, 1 << 30), (3, 1)])
def test_whole_runs_over_thread_counts_and_batch_sizes(backend, name, threads, most_bytes, limit_batches):
    expected = from_reference(name)
    limit_batches(batch_bytes=most_bytes)
    assert both_jobs(name, backend=backend, threads=threads) == expected


def test_long_averages_cut_up_between_threads():
    samples = ga.edwards_anderson(4, 70, seed=1)
    runs = [ga.average(samples, [0.7, 2], steps=500, seed=1, backend="cpu", threads=n) for n in (1, 2, 5)]
    assert len(set(map(average_bits, runs))) == 1
