"""The exact value of a polynomial, and the descent to a local minimum with its exact weights, compiled."""

from __future__ import annotations

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.polynomials.terms import Terms
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.sums import add_exactly

_LEAST_GAIN = 1e-13  # Of the sizes of a variable's weights. A smaller one could be rounding.


@inlined
def _product(terms: Terms, term: int, spins: Spins, is_binary: int, left_out: int) -> int:
    product = 1
    for place in range(terms.starts[term], terms.starts[term + 1]):
        site = terms.members[place]
        if site != left_out:
            product *= (spins[site] + is_binary) >> is_binary
    return product


@routine
def evaluate(out: Floats, states: Spins, terms: Terms, constant: float, is_binary: int) -> None:
    for row in range(len(states)):
        total = constant
        error = 0.0
        for term in range(len(terms.weights)):
            total, error = add_exactly(
                total, error, terms.weights[term] * _product(terms, term, states[row], is_binary, -1)
            )
        out[row] = total + error


@routine
def descend(states: Spins, terms: Terms, site_starts: Ints, site_terms: Ints, is_binary: int, abort: Ints) -> None:
    """Sweep each state, and make every flip that lowers its value, until none does."""
    for row in range(len(states)):
        spins = states[row]
        has_moved = True
        while has_moved and not abort[0]:
            has_moved = False
            for site in range(len(spins)):
                slope = 0.0
                scale = 0.0
                for entry in range(site_starts[site], site_starts[site + 1]):
                    part = terms.weights[site_terms[entry]] * _product(terms, site_terms[entry], spins, is_binary, site)
                    slope += part
                    scale += abs(part)
                if slope * spins[site] > _LEAST_GAIN * scale:
                    spins[site] = -spins[site]
                    has_moved = True
