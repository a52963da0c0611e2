"""The multispin and the shared Metropolis step on every backend, against the reference."""

import functools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import limits
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.backends.gpu.launch import KernelBackend
from gpuanneal.backends.reference import ReferenceBackend
from gpuanneal.jobs.verify import outcome, small_batch
from gpuanneal.kinds.spins.cases import sample_models
from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.observables import SpinSamples
from gpuanneal.kinds.spins.sample_model import SampleModels
from gpuanneal.kinds.spins.shared_graph import shared_graph
from gpuanneal.kinds.spins.steps.grouped import cpu_narrow
from gpuanneal.native.threads import Threads
from tests.support import any_bits


def signs(side, count, **options):
    return ga.spin_glass(side, count, couplings="bimodal", seed=1, **options)


def scaled(samples):
    """Samples whose units differ by up to 2^24."""
    pairs = [map(tuple, sample.edges.tolist()) for sample in samples]
    factors = 8.0 ** (np.arange(len(samples)) % 9 - 4)
    rows = zip(pairs, samples, factors, strict=True)
    return [ga.Ising(dict(zip(own, sample.couplings * factor, strict=True))) for own, sample, factor in rows]


SIGNS = ga.Exchange(ga.Multispin(), interval=2)
REAL = ga.Exchange(ga.SharedMetropolis(), interval=2)
SIGNS_BATH, REAL_BATH = ga.Multispin(acceptance="gibbs"), ga.SharedMetropolis(acceptance="gibbs")
CASES = {
    "signs on a square": (lambda: signs(5, 11, dim=2), SIGNS, 2),
    "signs in a cube": (lambda: signs(4, 9), SIGNS, 2),
    "signs in four dimensions": (lambda: signs(3, 3, dim=4), ga.Multispin(), 3),
    "signs with zeros, in a field": (lambda: signs(4, 10, dilution=0.3, field=-0.7), SIGNS, 2),
    "signs on an open square": (lambda: signs(4, 10, dim=2, boundaries="open"), SIGNS, 4),
    "signs on the densest graph": (lambda: signs(16, 9, graph="sk"), ga.Multispin(), 2),
    "full words of signs": (lambda: signs(3, 270, dim=2), ga.Multispin(), 1),
    "real in a field": (lambda: ga.spin_glass(4, 11, dim=2, random_field=1, seed=1), REAL, 2),
    "real on several graphs": (lambda: ga.spin_glass(12, 5, graph="viana-bray", degree=2, seed=1), REAL, 2),
    "real at many scales": (lambda: scaled(ga.spin_glass(3, 20, seed=1)), ga.SharedMetropolis(), 2),
    "full words of reals": (lambda: ga.spin_glass(3, 270, dim=2, seed=1), ga.SharedMetropolis(), 1),
    "heat bath on a square": (lambda: signs(5, 11, dim=2), SIGNS_BATH, 2),
    "heat bath in a cube, with swaps": (lambda: signs(4, 9), ga.Exchange(SIGNS_BATH, interval=2), 2),
    "heat bath in four dimensions": (lambda: signs(3, 10, dim=4), SIGNS_BATH, 3),
    "heat bath with zeros, in a field": (lambda: signs(4, 10, dilution=0.3, field=-0.7), SIGNS_BATH, 2),
    "heat bath on the densest graph": (lambda: signs(16, 9, graph="sk"), SIGNS_BATH, 2),
    "heat bath of reals in a field": (lambda: ga.spin_glass(4, 11, dim=2, random_field=1, seed=1), REAL_BATH, 2),
    "heat bath of reals at many scales": (lambda: scaled(ga.spin_glass(3, 20, seed=1)), REAL_BATH, 2),
    "plain rule of signs": (lambda: signs(5, 11, dim=2), ga.Multispin(acceptance="plain"), 2),
    "plain rule of reals": (lambda: ga.spin_glass(4, 11, dim=2, seed=1), ga.SharedMetropolis(acceptance="plain"), 2),
}


@functools.cache
def case(name):
    samples, method, replicas = CASES[name]
    batch = small_batch(
        sample_models(samples(), method),
        method,
        7,
        replicas=replicas,
        steps=12,
        measured=isinstance(method, ga.Exchange),
    )
    return batch, outcome(ReferenceBackend(), batch, 12)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("threads", "length"), [(1, 1), (3, 7)])
def test_on_the_cpu(name, threads, length):
    batch, expected = case(name)
    assert outcome(CpuBackend(Threads(threads)), batch, length).differences(expected) == ""


@pytest.mark.parametrize("name", CASES)
def test_on_the_cpu_in_whole_words(name, monkeypatch):
    monkeypatch.setattr(cpu_narrow, "BITS", 0)
    batch, expected = case(name)
    assert outcome(CpuBackend(Threads(1)), batch, 7).differences(expected) == ""


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("block", "in_shared"), [(None, True), (96, False)])
def test_on_a_device(device, name, block, in_shared):
    batch, expected = case(name)
    assert outcome(KernelBackend(device, block, in_shared), batch, 5).differences(expected) == ""


def from_broken_bonds(dim, backend, step=SIGNS_BATH):
    """Return the spins after a warm sweep from a state with most bonds broken, which a random start seldom has."""
    samples = ga.spin_glass(4, 8, dim=dim, bias=0.1, seed=1)
    options = {"schedule": 0.4 / dim, "steps": 1, "replicas": 2, "polish": False, "seed": 1}
    result = ga.anneal(samples, step, start=[np.ones(4**dim)] * 8, backend=backend, **options)
    return [problem.final_states for problem in result.problems]


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("bits", [0, cpu_narrow.BITS])
def test_the_heat_bath_tells_apart_every_count_of_broken_bonds(backend, dim, bits, monkeypatch):
    monkeypatch.setattr(cpu_narrow, "BITS", bits)
    assert np.array_equal(from_broken_bonds(dim, backend), from_broken_bonds(dim, "reference"))


@pytest.mark.filterwarnings("ignore:.*too small beside the largest")
@pytest.mark.parametrize("couplings", ["gaussian", "bimodal"])
@pytest.mark.parametrize("acceptance", ["hesitant", "gibbs"])
def test_long_runs_with_full_words_agree_where_16_bits_leave_flips_in_doubt(couplings, acceptance):
    samples = ga.edwards_anderson(7, 256, couplings=couplings, seed=1)
    options = {"replicas": 1, "steps": 24, "seed": 1, "polish": False}
    step = (ga.Multispin if couplings == "bimodal" else ga.SharedMetropolis)(acceptance=acceptance)
    assert len({any_bits(ga.anneal(samples, step, backend=name, **options)) for name in ("cpu", "emulator")}) == 1


def on_one_random_graph(count):
    pairs = list(map(tuple, signs(501, 1, graph="regular", degree=6)[0].edges.tolist()))
    couplings = np.random.default_rng(1).choice([-1, 1], (count, len(pairs)))
    return [ga.Ising(dict(zip(pairs, own, strict=True))) for own in couplings]


@pytest.mark.parametrize(
    "samples",
    [lambda: signs(31, 64, dim=2), lambda: signs(10, 64), lambda: signs(8, 64, dim=4), lambda: on_one_random_graph(64)],
    ids=["square", "cube", "four dimensions", "random graph"],
)
@pytest.mark.parametrize("acceptance", ["hesitant", "gibbs", "plain"])
def test_a_few_samples_in_bytes_are_swept_as_in_whole_words_where_16_bits_tie(samples, acceptance, monkeypatch):
    """Each threshold ties dozens of times, and the heat makes every count of broken bonds common."""
    anneal = functools.partial(ga.anneal, samples(), ga.Multispin(acceptance=acceptance))
    settings = {"schedule": [0.05, 0.1], "steps": 400, "replicas": 3, "polish": False, "seed": 1, "backend": "cpu"}
    in_bytes = anneal(**settings)
    monkeypatch.setattr(cpu_narrow, "BITS", 0)
    assert any_bits(in_bytes) == any_bits(anneal(**settings))


@pytest.mark.parametrize(("side", "options"), [(64, {"dim": 2}), (15, {}), (48, {"dim": 2, "dilution": 0.3})])
def test_sweeps_that_follow_each_other_through_a_lattice_are_whole_sweeps(side, options):
    samples = signs(side, 35, **options)
    sweeps = shared_graph(samples).wavefront[:, 0]
    assert (np.diff(sweeps) < 0).any() or side % 2  # The runs of an odd lattice's seams reach far.
    options = {"schedule": 0.9, "times": [15], "waiting_times": [1], "seed": 1}
    assert len({any_bits(ga.relax(samples, backend=name, **options)) for name in ("cpu", "emulator")}) == 1


def test_a_vector_of_large_lattices_is_one_batch_and_builds_no_problems(monkeypatch):
    batches, built, sample = [], [], Glasses._sample

    def start(_, batch):
        batches.append(len(batch.models))
        raise InterruptedError

    monkeypatch.setattr(limits, "memory", lambda: 8 << 30)
    monkeypatch.setattr(CpuBackend, "start", start)
    monkeypatch.setattr(Glasses, "_sample", lambda self, *named: built.append(named[0]) or sample(self, *named))
    with pytest.raises(InterruptedError):
        ga.relax(signs(48, 256), schedule=1, steps=1, seed=1, backend="cpu", threads=1)
    assert batches == [256] and set(built) == {0}


@pytest.mark.parametrize("couplings", ["gaussian", "bimodal"])
def test_a_default_average_has_the_same_bits_everywhere(backend, couplings):
    samples = ga.edwards_anderson(3, 17, dim=2, couplings=couplings, seed=1)
    runs = [ga.average(samples, [1, 2], steps=24, seed=1, backend=name) for name in ("reference", backend)]
    assert any_bits(runs[0]) == any_bits(runs[1]) and "share random numbers" in runs[0].summary()


@pytest.mark.parametrize("step", ["multispin", "shared-metropolis", "metropolis"])
def test_sweeps_swaps_and_measurements_take_one_launch(step, monkeypatch):
    kernels = []
    monkeypatch.setattr(EmulatedDevice, "launcher", lambda _, variant, size: lambda *_: kernels.append(variant.kernel))
    ga.average(signs(4, 32), [1, 3], ga.Exchange(step), steps=4096, seed=1, backend="emulator")
    assert len(set(kernels) - {"shared_terms"}) == 1 and len(kernels) < 200


@pytest.mark.parametrize("field", [0, 0.3, 1e-12, 1e12])
@pytest.mark.parametrize(("couplings", "multispin"), [("bimodal", True), ("bimodal", False), ("gaussian", False)])
@pytest.mark.parametrize("generate", [ga.edwards_anderson, ga.spin_glass])
def test_samples_that_are_generated_together_are_those_that_are_made_one_by_one(generate, couplings, multispin, field):
    samples = generate(4, 800, couplings=couplings, field=field, seed=1)[::2]
    graph = shared_graph(samples)
    models = SampleModels(samples, graph, multispin)
    together = [models.model_of(index) for index in range(len(samples))]
    alone = list(map(SampleModels(list(samples), graph, multispin).model_of, range(len(samples))))
    assert together[-1].moments is not None and together[-1].problem.name == alone[-1].problem.name
    for name in ("couplings", "fields", "rounding_error"):
        assert np.array_equal([getattr(own, name) for own in together], [getattr(own, name) for own in alone])
    meter = SpinSamples(samples).meter
    np.testing.assert_equal(meter.sample_facts(together, 0.5), meter.sample_facts(alone, 0.5))
    assert [model.shift for model in together] == [model.shift for model in alone]
