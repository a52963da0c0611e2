"""The master equation of a finite system, and how the projector widens its gap."""

from __future__ import annotations

import math
from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from gpuanneal import checks
from gpuanneal.arrays import Floats
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.theory import evolution
from gpuanneal.theory.rates import MAX_SPINS, MAX_STATES, checked_rates, flip_rates, tilted

PROJECTORS = ("exact", "local")
_MOST_DENSE = 2048
_MOST_NUMBERS = 1 << 27  # The most floats in the vectors of a spectrum, or in the result of `evolve`.
_FORGOTTEN = 45  # Beyond this λt, the weight exp(-λt) of the start is below the precision of a float.


class MasterEquation:
    """A master equation with an added projector, which shifts every excited eigenvalue up by λ.

    It is dP_a/dt = Σ_b (w_ab P_b - w_ba P_a) + λ (π_a - P_a), where π is the Boltzmann distribution.

    `rates[a, b]` is w_ab, the rate from b to a, in a dense or SciPy sparse matrix whose diagonal is ignored.
    It must keep detailed balance with the `energies` at `beta`. The limits are 2**20 states and 20 rates
    a state in all. `equilibrium` is π.

    Raises:
        ValueError: The rates break detailed balance, or the system is too large.

    Examples:
        >>> from gpuanneal.theory import MasterEquation
        >>> MasterEquation.from_ising(ga.Ising({}, [1.0]), beta=1.0).spectrum(lam=2)[1].round(6).item()
        3.0
    """

    def __init__(self, energies: ArrayLike, rates: ArrayLike | sparse.sparray, beta: float) -> None:
        checks.whole("the number of states", len(energies) if isinstance(energies, Sized) else 0, 1, MAX_STATES)
        values = checks.real_array("energies", energies)
        beta = checks.real("beta", beta, 0)
        if values.ndim != 1:
            raise ValueError(f"energies must be a list of numbers, not of shape {values.shape}")
        self._hold(values, checked_rates(rates, values, beta), beta)

    @classmethod
    def from_ising(cls, problem: Ising, beta: float) -> MasterEquation:
        """Build the master equation of single spin flips at the heat-bath rate, for up to 20 spins.

        Spin i of state a is up if bit i of a is set.
        """
        if not isinstance(problem, Ising):
            raise TypeError(f"the problem must be an Ising, not {type(problem).__name__}")
        if problem.size > MAX_SPINS:
            raise ValueError(
                f"{problem.name} has {problem.size:,} spins, and the limit is {MAX_SPINS}, or {MAX_STATES:,} states"
            )
        beta = checks.real("beta", beta, 0)
        numbers = np.arange(1 << problem.size, dtype="<u4")
        bits = np.unpackbits(numbers[:, None].view(np.uint8), axis=1, bitorder="little")[:, : problem.size]
        energies = problem.core.values(2 * bits.astype(np.int8) - 1) * problem.core.sign
        return cls._of(energies, flip_rates(energies, beta), beta)

    @classmethod
    def _of(cls, energies: Floats, rates: sparse.csr_array, beta: float) -> MasterEquation:
        """Build a system without checking `rates` for detailed balance. A stored 0 still marks a neighbour."""
        system = cls.__new__(cls)
        system._hold(energies, rates, beta)  # noqa: SLF001
        return system

    def _hold(self, energies: Floats, rates: sparse.csr_array, beta: float) -> None:
        with np.errstate(over="ignore"):
            factors = np.exp(-beta * (energies - energies.min()))
        self.energies = checks.frozen(energies)
        self.equilibrium = checks.frozen(factors / factors.sum())
        self.beta = beta
        self._rates = rates

    def rates(self, lam: float = 0.0) -> sparse.csr_array:
        """Return the rates of the kinetic Monte Carlo sampler, w_ca + λ exp(-β E_c) / Z_a, as a sparse matrix.

        Entry [c, a] is for the jump from state a to its neighbour c. The added term, of strength λ = `lam`, favours
        neighbours of low energy. Z_a is the sum of the Boltzmann factors of the neighbours of a.
        """
        return tilted(self._rates, self.energies, self.beta, checks.real("lam", lam, 0))

    def hamiltonian(self, lam: float = 0.0) -> LinearOperator:
        """Return H + λ (1 - f fᵀ) with f = √π, as a symmetric SciPy `LinearOperator`.

        H is the master equation in symmetric form: Q = P / f follows dQ/dt = -H Q.
        """
        lam = checks.real("lam", lam, 0)
        ground = np.sqrt(self.equilibrium)
        roots = self._rates.sqrt()
        # By detailed balance w_ab f_b / f_a is √(w_ab w_ba), which cannot overflow.
        shifted = (sparse.diags_array(self._rates.sum(axis=0) + lam) - roots.multiply(roots.T)).tocsr()

        def apply(vectors: Floats) -> Floats:
            return shifted @ vectors - lam * np.multiply.outer(ground, ground @ vectors)

        return LinearOperator(shifted.shape, apply, apply, apply, np.float64, apply)

    def spectrum(self, lam: float = 0.0, count: int | None = None) -> Floats:
        """Return the lowest `count` relaxation rates, rising from 0: the eigenvalues of `hamiltonian(lam)`.

        `lam` is the projector's strength λ, which is added to every eigenvalue but the first. By default `count` is all
        of them for up to 2,048 states, and otherwise 6. They are accurate to about 1e-12 of the largest, so a smaller
        gap comes out as 0.
        """
        size = len(self.energies)
        operator = self.hamiltonian(lam)
        if size <= _MOST_DENSE:
            count = size if count is None else checks.whole("count", count, 1, size)
            return np.maximum(linalg.eigvalsh(operator @ np.eye(size))[:count], 0)
        count = checks.whole("count", 6 if count is None else count, 1, min(size // 4, _MOST_NUMBERS // size // 4))
        # ARPACK's tolerance is relative to each eigenvalue, so keep those away from 0.
        lift = float(self._rates.sum(axis=0).max()) + lam or 1.0
        start = np.random.default_rng(0).normal(size=size)
        lifted = LinearOperator(operator.shape, lambda vector: operator @ vector + lift * vector, dtype=np.float64)
        values = eigsh(lifted, count, which="SA", v0=start, ncv=2 * count + 28, tol=1e-12, return_eigenvectors=False)
        return np.maximum(np.sort(values) - lift, 0)

    def evolve(self, start: int | ArrayLike, times: ArrayLike, lam: float = 0.0, projector: str = "exact") -> Floats:
        """Return the distribution at each of the `times`, as [time, state]. A single time gives one row.

        `start` is the number of a state, or the distribution at time 0. With the projector "local", this follows
        `rates(lam)` as the sampler does, and does not end at π.
        """
        lam = checks.real("lam", lam, 0)
        moments = checks.real_array("times", times)
        if moments.ndim > 1 or moments.min(initial=0) < 0:
            raise ValueError("times must be one number or a list, and at least 0")
        checks.whole("the number of times × states", moments.size * len(self.energies), 0, _MOST_NUMBERS)
        local = checks.choice("projector", projector, PROJECTORS) == "local"
        rates, pull = (self.rates(lam), 0.0) if local else (self._rates, lam)
        rows = np.empty((moments.size, len(self.energies)))
        chances = self._distribution(start)
        now = 0.0
        for place in np.argsort(moments, axis=None):
            time = float(moments.flat[place])
            # The projector commutes with H, so its part of the evolution is just this mixture.
            if pull * time < _FORGOTTEN:
                chances = evolution.evolved(rates, chances, time - now)
                now = time
            rows[place] = math.exp(-pull * time) * chances - math.expm1(-pull * time) * self.equilibrium
        return rows if moments.ndim else rows[0]

    def _distribution(self, start: Any) -> NDArray[np.float64]:
        size = len(self.energies)
        if np.ndim(start) == 0:
            return (np.arange(size) == checks.whole("start", start, 0, size - 1)).astype(np.float64)
        chances = checks.real_array("start", start)
        if chances.shape != (size,) or chances.min() < 0 or abs(chances.sum() - 1) > 1e-6:
            raise ValueError(f"start must be a state's number, or {size:,} chances that add up to 1")
        return chances
