"""The test runs of `verify` for polynomials."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from gpuanneal.kinds.cases import KMC_METHODS, Case
from gpuanneal.kinds.polynomials.p_spin import p_spin
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.kinds.polynomials.problem import Polynomial
from gpuanneal.methods import KMC, Exchange, Metropolis


def cases(seed: int) -> Iterator[Case]:
    models = [PolynomialModel(mixed_orders(size, seed, is_binary)) for size, is_binary in ((14, False), (12, True))]
    for barred, method in enumerate(KMC_METHODS):
        yield Case(f"polynomials, {method.candidates} candidates", models, replace(method, barred=barred), 1, 12)
    yield Case("polynomials, sweeps", models, Metropolis(), steps=6)
    yield Case(
        "polynomials, Gibbs sweeps in random order", models, Metropolis(acceptance="gibbs", order="random"), 1, 6
    )
    yield Case("polynomials, swaps and measurements", models[1:], Exchange(interval=2), steps=6, measured=True)


def large_cases(seed: int, sizes: dict[str, int], rows: int) -> Iterator[Case]:
    for place, words in sizes.items():
        yield Case(f"polynomials, {place}", [PolynomialModel(p_spin(words, degree=3, seed=seed)[0])], KMC(barred=2))


def mixed_orders(size: int, seed: int, is_binary: bool) -> Polynomial:
    """Make a test problem with terms of order up to 7, in which a site is in more terms than a warp has threads."""
    terms = {
        key: weight
        for p in (1, 2, 3, 4, 7)
        for key, weight in p_spin(size, p=p, degree=min(p * p, 10), seed=seed)[0].terms.items()
    }
    return Polynomial.from_hubo(terms) if is_binary else Polynomial(terms)
