"""Gains that need many bits set together. The optima come from HiGHS, on the usual linear form of the products."""

import numpy as np
import pytest
from scipy import optimize, sparse

import gpuanneal as ga
from gpuanneal.kinds.polynomials.basin_hopping import long_products
from gpuanneal.ocean import AnnealingSampler, SolveSampler


def bonuses(size, count, order, negated=0.0, worth=1.0, seed=1):
    """Each bit's cost, and products as (weight, bits, whether each is negated) that about repay their bits."""
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 10, size) * (rng.choice([-1, 1], size) if negated else 1)
    products = []
    for _ in range(count):
        bits = rng.choice(size, order, replace=False)
        is_negated = (costs[bits] < 0) != (rng.random(order) < negated)
        products.append((-int(rng.integers(1, 1 + 7 * order * worth)), bits.tolist(), is_negated.tolist()))
    return costs, products


def optimum(costs, products):
    """A product may be 1 only if each of its literals is."""
    size = len(costs)
    uses = [
        (size + place, *use) for place, (_, *literals) in enumerate(products) for use in zip(*literals, strict=True)
    ]
    rows = sparse.lil_array((len(uses), size + len(products)))
    for row, (product, bit, is_negated) in enumerate(uses):
        rows[row, product], rows[row, bit] = 1, 1 if is_negated else -1
    found = optimize.milp(
        [*costs, *(weight for weight, _, _ in products)],
        constraints=optimize.LinearConstraint(rows, ub=[float(is_negated) for _, _, is_negated in uses]),
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    return round(found.fun)


def read_as_opb(costs, products, folder):
    words = [f"{cost:+d} x{bit + 1}" for bit, cost in enumerate(costs)]
    for weight, bits, negated in products:
        words += [
            f"{weight:+d}",
            *(f"{'~' * is_negated}x{bit + 1}" for bit, is_negated in zip(bits, negated, strict=True)),
        ]
    (folder / "model.opb").write_text(f"* #variable= {len(costs)} #constraint= 0\nmin: {' '.join(words)} ;\n")
    return ga.read(folder / "model.opb")


CASES = {
    "of 6 bits": (100, 30, 6),
    "of 12 bits": (100, 12, 12),
    "of 40 bits": (300, 10, 40),
    "that pay only together": (60, 100, 10, 0.0, 0.09),
    "on many bits": (2000, 200, 10),
    "with negated literals": (80, 14, 10, 0.1, 1.3),
}


@pytest.mark.parametrize("case", CASES)
def test_solve_and_anneal_find_the_gains_of_long_products(case, tmp_path):
    costs, products = bonuses(*CASES[case])
    problem, best = read_as_opb(costs, products, tmp_path), optimum(costs, products)
    assert best < np.minimum(costs, 0).sum()
    assert ga.solve(problem, seed=1, threads=1).problems[0].best == best
    assert ga.anneal(problem, replicas=16, steps=100, seed=1, threads=1).problems[0].best == best


@pytest.mark.parametrize(("sampler", "options"), [(SolveSampler, {}), (AnnealingSampler, {"num_reads": 10})])
def test_the_dimod_samplers_find_them_too(sampler, options):
    costs, products = bonuses(100, 12, 12)
    terms = {(bit,): cost for bit, cost in enumerate(costs)} | {tuple(bits): weight for weight, bits, _ in products}
    assert sampler(threads=1).sample_hubo(terms, seed=1, **options).first.energy == optimum(costs, products)


def test_products_that_were_multiplied_out_are_put_together_with_the_same_values(tmp_path):
    costs, products = bonuses(14, 8, 6, negated=0.3)
    problem = read_as_opb(costs, products, tmp_path)
    tables = long_products(problem.core.terms, problem.size)
    assert len(tables.weights) < len(problem.terms) / 2
    states = np.random.default_rng(1).integers(0, 2, (2000, 14))
    holds = np.minimum.reduceat(states[:, tables.literals >> 1] ^ tables.literals & 1, tables.starts[:-1], axis=1)
    sums, values = (holds @ tables.weights).astype(float), problem.value(states)
    assert (sums - sums[0]) / np.ptp(sums) == pytest.approx((values - values[0]) / np.ptp(values), abs=1e-12)


def test_the_shared_case_reaches_its_optimum(data):
    if not (path := data.parent / "cases" / "answers" / "long_products.terms").exists():
        pytest.skip("the folder of cases is absent")
    assert ga.solve(ga.read(path), seed=1, threads=1).problems[0].best == -106
