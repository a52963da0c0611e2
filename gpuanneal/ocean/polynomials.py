"""What both samplers need to take polynomials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dimod
import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.kinds.polynomials.problem import Polynomial, simplest
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.native.threads import Threads


class PolynomialSampler(dimod.Sampler, dimod.PolySampler):
    """A sampler whose `sample` takes polynomials too. dimod adds `sample_hising`."""

    def sample_poly(self, polynomial: dimod.BinaryPolynomial, **keywords: Any) -> dimod.SampleSet:
        """Sample a polynomial of any order, with the keywords of `sample`."""
        return self.sample(polynomial, **keywords)

    def sample_hubo(
        self, H: Mapping[Any, float], vartype: dimod.Vartype | str | None = None, **keywords: Any
    ) -> dimod.SampleSet:
        """Sample the polynomial with the terms `H`. It is over bits, unless `vartype` is "SPIN", as in OpenJij."""
        vartype = getattr(H, "vartype", dimod.BINARY) if vartype is None else vartype
        return self.sample_poly(dimod.BinaryPolynomial(H, vartype), **keywords)

    def _ignore(self, model: Any, unknown: dict[str, Any]) -> None:
        """Ignore `unknown` keywords with dimod's warning, but refuse those that would change the `model`."""
        asked = unknown.pop("vartype", None)
        if asked is not None and dimod.as_vartype(asked) is not model.vartype:
            raise ValueError(
                f"vartype is {dimod.as_vartype(asked).name}, but the model's own is not. "
                "Give the vartype where you make the model, or to sample_hubo"
            )
        for name in ("maximize", "maximise", "sense", "offset"):
            if unknown.pop(name, None):
                raise ValueError(f"a sampler minimises the model as it is given, so put {name} in the model")
        self.remove_unknown_kwargs(**unknown)


def problem_of(model: dimod.BinaryQuadraticModel | dimod.BinaryPolynomial) -> Any:
    """Convert a dimod quadratic model or polynomial to a problem."""
    is_polynomial = isinstance(model, dimod.BinaryPolynomial)
    return simplest(Polynomial.from_dimod(model)) if is_polynomial else Ising.from_dimod(model)


def with_long_products(problem: Polynomial, states: NDArray[np.int8], threads: Threads) -> NDArray[np.int8]:
    """Return `states` after a local search, if `problem` has terms that multiply many 0/1 variables; else unchanged.

    Such a term pays off only after several flips together, so sweeps of single flips miss it.
    """
    model = PolynomialModel(problem)
    if model.long_products is None:
        return states
    return np.concatenate(threads.map(lambda state: model.polished(state[None], np.zeros(1, np.int32)), states))
