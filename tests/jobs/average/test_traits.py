"""What is measured follows from the model, or from all the listed samples, and never from the seed or the first one."""

from dataclasses import replace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.jobs.average import equilibration
from gpuanneal.jobs.scale.ratios import ratio_for

BRIEF = {"steps": 16, "seed": 1, "backend": "cpu"}
CUBE = ga.edwards_anderson(4, seed=1)[0]


def averaged(samples, **options):
    return ga.average(samples, [3.0], "metropolis", **BRIEF, **options)


def order_of(run):
    order = run.settings.get("order_parameter", "none")
    assert ("order_binder" in run.observables) == (order != "none")
    return order


def cube(couplings, field=0.0):
    couplings = np.broadcast_to(couplings, len(CUBE.edges))
    return ga.Ising(dict(zip(map(tuple, CUBE.edges.tolist()), couplings, strict=True)), fields=np.full(64, field))


def signs(share, size=192):
    return np.where(np.arange(size) < share * size, 1.0, -1.0)


@pytest.mark.parametrize(
    ("size", "model", "order"),
    [
        (3, {"bias": 0.77}, "uniform"),
        (3, {"bias": 0.73}, "none"),
        (4, {"bias": 0.24, "dim": 2}, "staggered"),
        (3, {"bias": 0.2, "dim": 2, "boundaries": "open"}, "staggered"),
        (3, {"bias": 0, "dim": 2, "dilution": 0.6}, "none"),  # Some of these have two sublattices by chance.
        (8, {"bias": 0, "graph": "viana-bray", "degree": 2}, "none"),
        (3, {"dim": 1}, "none"),
        (3, {"dim": 1, "couplings": "bimodal"}, "none"),
        (12, {"bias": 0.6, "graph": "sk"}, "uniform"),
        (12, {"bias": 0.73, "graph": "regular"}, "uniform"),  # With six neighbours, the magnet begins at 0.7236.
        (12, {"bias": 0.72, "graph": "regular"}, "none"),
    ],
)
def test_the_model_says_whether_it_is_a_magnet(size, model, order):
    assert {order_of(averaged(ga.spin_glass(size, 2, seed=seed, **model))) for seed in range(8)} == {order}


@pytest.mark.parametrize(("shares", "order"), [((0.6, 0.9, 0.9), "uniform"), ((0.9, 0.6, 0.6), "none")])
def test_all_listed_samples_say_whether_they_are_magnets_in_every_part(shares, order):
    samples = [cube(signs(share)) for share in shares]
    parts = [averaged(samples, part=part) for part in (range(1), range(1, 3))]
    assert {order_of(run) for run in (*parts, ga.merge(parts), averaged(samples[::-1]))} == {order}


def test_the_sizes_of_a_study_agree_on_the_order():
    def ring(size, share):
        return ga.Ising({(site, (site + 1) % size): sign for site, sign in enumerate(signs(share, size))})

    sets = [[ring(10, 0.7)] * 2, [ring(20, 0.9)] * 2]
    assert [order_of(run) for run in ga.study(sets, [3.0], "metropolis", **BRIEF)] == ["uniform"] * 2


def test_one_sample_with_an_odd_loop_rules_out_a_staggered_order():
    path, triangle = ({(0, 1): -1, (1, 2): -1, (2, 3): -1, **more} for more in ({}, {(0, 2): -1}))
    assert order_of(averaged([ga.Ising(path), ga.Ising(triangle)])) == "none"
    assert order_of(averaged([ga.Ising(path)] * 2)) == "staggered"


def test_a_field_on_any_sample_counts():
    samples = [cube(CUBE.couplings), cube(CUBE.couplings, 0.5)]
    for listed in (samples, samples[::-1]):
        run = averaged(listed)
        assert "connected_susceptibility" in run.observables and run.model["field"] != "0"
        assert ga.relax(listed, **BRIEF).model == run.model


def test_a_lattice_is_recognised_from_all_the_samples():
    bare, off = cube(np.arange(192) < 10), ga.Ising({(0, 21): 1.0}, fields=np.zeros(64))
    for listed, side in (([bare, CUBE], 4), ([CUBE, bare], 4), ([CUBE, off], None), ([off, CUBE], None)):
        first_part = averaged(listed, part=range(1))
        assert first_part.side == averaged(listed).side == ga.relax(listed, **BRIEF).side == side
        assert ("susceptibility_k" in first_part.observables) == bool(side)


def test_scaling_takes_no_generated_glass_for_a_magnet_by_its_measurements():
    run = averaged(ga.spin_glass(4, 2, bias=0.73, seed=1))
    ordered = replace(run, observables=run.observables | {"m2": ga.Estimate(np.ones(1), np.ones(1))})
    assert ratio_for([ordered], None, 0).name == "correlation_length"
    magnet = averaged(ga.spin_glass(4, 2, bias=0.77, seed=1), order_parameter="none")
    assert ratio_for([magnet], None, 0).name == "magnetization_binder"


@pytest.mark.parametrize(("sigma", "applies"), [(0, True), (0.1, False)])
def test_the_model_says_whether_the_gaussian_identity_holds(sigma, applies, monkeypatch):
    """Couplings that fall slowly have nearly the moments of one Gaussian, but the identity needs one variance."""
    seen, original = [], equilibration._identity_applies
    monkeypatch.setattr(equilibration, "_identity_applies", lambda *arguments: seen.append(original(*arguments)))
    samples = ga.spin_glass(16, 24, graph="long-range", sigma=sigma, seed=1)
    ga.merge([averaged(samples, part=part) for part in (range(12), range(12, 24))])
    assert seen == [applies] * 3
