"""Polynomials over spins or bits."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks
from gpuanneal.arrays import Floats
from gpuanneal.kinds.polynomials.terms import TermList, Terms, product_of
from gpuanneal.kinds.spins.ising import ising_of
from gpuanneal.kinds.spins.spin_likeness import SpinLikeness
from gpuanneal.kinds.spins.states import SpinCore, SpinProblem, Spins
from gpuanneal.native.compiler import routine
from gpuanneal.native.sums import add_exactly
from gpuanneal.problems.base import with_core
from gpuanneal.problems.entries import CooMatrix
from gpuanneal.problems.labels import Labels, in_order
from gpuanneal.problems.likeness import Likeness

FORMS = ("polynomial", "hubo")


class Polynomial(SpinProblem):
    """A polynomial of any order: minimise Σ w Π s over spins s = ±1. Unlike in `Ising`, there is no minus sign.

    A term may have up to 64 variables, and all terms together 200 million. The jobs run a polynomial of order 2 or
    less as an `Ising`.

    Args:
        terms: A dict {(i, j, k): w}, in which () is the constant. Variables are numbers from 0, or names, which
            become the labels. Terms with the same variables add, and a repeated variable reduces by s² = 1.
        name: For summaries and plots.
        labels: A name for each variable, in order.

    Raises:
        ValueError: A weight is not finite, or the problem is beyond a limit. The message names the term.
        TypeError: An argument is of the wrong kind.

    Examples:
        >>> ga.Polynomial({(0, 1, 2): 2.0, (0,): 0.5, (): 1}).value([1, 1, -1])
        -0.5
    """

    core: PolynomialCore

    def __init__(self, terms: Mapping[Any, float], *, name: str = "polynomial", labels: Any = None) -> None:
        self.core = PolynomialCore(False, *_gathered(terms, False, labels), name)

    @classmethod
    def from_hubo(cls, terms: Mapping[Any, float], *, name: str = "hubo", labels: Any = None) -> Polynomial:
        """Make the problem of minimising Σ w Π x over x = 0 or 1. A repeated variable reduces by x² = x.

        The arguments and the errors are those of `Polynomial`.

        Examples:
            >>> ga.solve(ga.Polynomial.from_hubo({("a", "b", "c"): -3, ("a",): 1})).problems[0].answer
            {'a': 1, 'b': 1, 'c': 1}
        """
        return with_core(cls, PolynomialCore(True, *_gathered(terms, True, labels), name))

    @classmethod
    def from_dimod(cls, polynomial: Any, *, name: str = "polynomial") -> Polynomial:
        """Make a problem with the variables and the energies of a `dimod.BinaryPolynomial`.

        Raises:
            TypeError: `polynomial` is something else.

        Examples:
            >>> import dimod
            >>> ga.Polynomial.from_dimod(dimod.BinaryPolynomial({"abc": 2}, "SPIN")).labels
            ('a', 'b', 'c')
        """
        if not (isinstance(polynomial, Mapping) and hasattr(polynomial, "vartype")):
            raise TypeError(f"polynomial must be a dimod.BinaryPolynomial, not {type(polynomial).__name__}")
        is_binary = polynomial.vartype.name == "BINARY"
        # Its variables are a set, whose order would differ from run to run.
        labels = in_order(sorted(polynomial.variables, key=repr))  # type: ignore[attr-defined]
        return with_core(cls, PolynomialCore(is_binary, *_gathered(dict(polynomial), is_binary, labels), name))

    def to_dimod(self) -> Any:
        """Return a `dimod.BinaryPolynomial` with the same energies. This needs dimod."""
        import dimod

        unused = np.setdiff1d(np.arange(self.size), self.core.terms.members).tolist()
        terms = self.terms | {(self.labels[place],): 0.0 for place in unused}
        return dimod.BinaryPolynomial(terms, "BINARY" if self.core.is_binary else "SPIN")

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.core.size

    @property
    def objective(self) -> str:
        """What `value` measures: "energy", to be minimised."""
        return self.core.objective

    @property
    def order(self) -> int:
        """The most variables in one term."""
        return int(self.core.terms.orders.max(initial=0))

    @property
    def terms(self) -> dict[tuple[Hashable, ...], float]:
        """A new dict with the weight of each term, by its labels."""
        terms = {tuple(self.labels[place] for place in members): weight for members, weight in self.core.terms.listed()}
        return terms | {(): self.core.constant} if self.core.constant else terms

    def value(self, states: ArrayLike) -> Any:
        """Compute the energy of one state, or of each row. Entries are ±1, or 0 and 1 for a HUBO.

        Raises:
            ValueError: A state has the wrong length or entries.
        """
        values = self.core.values(self.core.internal("state", states))
        return values if np.ndim(states) == 2 else float(values[0])

    def __repr__(self) -> str:
        core = self.core
        variables = f"{self.size} {'bits' if core.is_binary else 'spins'}"
        return f"<Polynomial {self.name!r}: {variables}, {len(core.terms.weights)} terms of order up to {self.order}>"


class PolynomialCore(SpinCore):
    """The terms of a `Polynomial`, as arrays."""

    def __init__(self, is_binary: bool, terms: Terms, constant: float, labels: Labels, name: str) -> None:
        terms.check(len(labels), constant)
        self.form = FORMS[is_binary]
        self.terms = Terms(checks.frozen(terms.starts), checks.frozen(terms.members), checks.frozen(terms.weights))
        self.constant = constant
        self.labels = labels
        self.name = str(name)

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def objective(self) -> str:
        return "energy"

    @property
    def is_binary(self) -> bool:
        return self.form == "hubo"

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self.terms)

    def values(self, spins: Spins) -> NDArray[np.float64]:
        values = np.empty(len(spins))
        _evaluate(values, np.ascontiguousarray(spins), self.terms, self.constant, int(self.is_binary))
        return values

    def likeness(self) -> VariableLikeness:
        return VariableLikeness(is_symmetric=not (self.is_binary or (self.terms.orders % 2).any()))


def polynomial_of(is_binary: bool, terms: Terms, constant: float, labels: Labels, name: str) -> Polynomial:
    """Build a problem from `terms` that are already gathered, without copying them."""
    return with_core(Polynomial, PolynomialCore(is_binary, terms, constant, labels, name))


def simplest(problem: Polynomial) -> Any:
    """Return an `Ising` with the same states and values if `problem` has order 2 or less, or else `problem`."""
    if problem.order > 2:
        return problem
    core = problem.core
    starts, members, weights = core.terms
    firsts, lasts = members[starts[:-1]], members[starts[1:] - 1]
    entries = CooMatrix(problem.size, firsts, lasts, weights if core.is_binary else -weights)
    form = "qubo" if core.is_binary else "ising"
    ising = ising_of(form, entries.pairs(), entries.diagonal(), core.constant, problem.name, problem.labels)
    ising.core.origin, ising.core.known = core.origin, core.known
    return ising


def _gathered(terms: Any, is_binary: bool, labels: Any) -> tuple[Terms, float, Labels]:
    if not isinstance(terms, Mapping) or hasattr(terms, "vartype"):
        hint = "; for a dimod polynomial, use Polynomial.from_dimod" * hasattr(terms, "vartype")
        raise TypeError(f"terms must be a dict from tuples of variables to weights, not {type(terms).__name__}{hint}")
    gathered = TermList(is_binary)
    for key, weight in terms.items():
        if not isinstance(key, tuple | frozenset):
            raise TypeError(f"a term must be a tuple of variables, such as ({key!r},), not {key!r}")
        gathered.add(key if isinstance(key, tuple) else sorted(key, key=repr), weight)
    return gathered.finished(labels)


@routine
def _evaluate(out: Floats, states: Spins, terms: Terms, constant: float, is_binary: int) -> None:
    """Fill `out` with the value of each of the `states`, by a compensated sum."""
    for row in range(len(states)):
        total = constant
        error = 0.0
        for term in range(len(terms.weights)):
            total, error = add_exactly(
                total, error, terms.weights[term] * product_of(terms, term, states[row], is_binary, -1)
            )
        out[row] = total + error


class VariableLikeness(SpinLikeness):
    """Compares states of a polynomial: their Hamming distance, and how many of them set each variable to 1.

    If the energy `is_symmetric` under a global flip, each state is counted with its first spin turned to 1.
    """

    pairs_word = Likeness.pairs_word
    distance_word = Likeness.distance_word

    def __init__(self, is_symmetric: bool) -> None:
        super().__init__(np.zeros((0, 2), np.int32), np.zeros(0), is_symmetric)

    def uses(self, states: Spins) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        return Likeness().uses(states * states[:, :1] if self._is_symmetric else states)
