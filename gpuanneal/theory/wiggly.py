"""Shinomoto and Kabashima's wiggly harmonic potential, which the paper anneals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, sparse

from gpuanneal import checks, streams
from gpuanneal.arrays import Floats
from gpuanneal.results.statistics import Estimate
from gpuanneal.theory import evolution
from gpuanneal.theory.master import MasterEquation
from gpuanneal.theory.rates import MAX_STATES


@dataclass(frozen=True)
class Wiggly:
    """The paper's wiggly potential: minima at x = k `spacing`, for `|k|` up to `reach`, in the basin U = x² / 2.

    A hop to the next minimum has the rate exp(-β `barrier`), times exp(-β ΔU) if it is uphill.

    A schedule here is a pair of lists: β is `betas[i]` until `times[i]`, from time 0 or the time before. Many
    short stages make a smooth one. The start is the equilibrium at `betas[0]`.

    Raises:
        ValueError: A setting is out of range.

    Examples:
        >>> from gpuanneal.theory import Wiggly
        >>> Wiggly().cool(times=[10, 20], betas=[1, 2], lam=1).shape
        (2,)
    """

    spacing: float = 0.1
    barrier: float = 1.0
    reach: int = 50

    def __post_init__(self) -> None:
        for name in ("spacing", "barrier"):
            object.__setattr__(self, name, checks.real(name, getattr(self, name), 1e-100 if name == "spacing" else 0))
        object.__setattr__(self, "reach", checks.whole("reach", self.reach, 1, (MAX_STATES - 1) // 2))

    @property
    def energies(self) -> Floats:
        """U at each minimum."""
        return (self.spacing * np.arange(-self.reach, self.reach + 1)) ** 2 / 2

    def system(self, beta: float) -> MasterEquation:
        """Return the master equation at the inverse temperature `beta`."""
        beta = checks.real("beta", beta, 0)
        energies = self.energies
        lower = np.arange(2 * self.reach)
        targets = np.append(lower + 1, lower)
        sources = np.append(lower, lower + 1)
        rates = np.exp(-beta * (self.barrier + np.maximum(energies[targets] - energies[sources], 0)))
        return MasterEquation._of(energies, sparse.csr_array((rates, (targets, sources))), beta)  # noqa: SLF001

    def diffusion(self, beta: ArrayLike) -> Floats:
        """Return the diffusion constant of the continuum limit, D = a² exp(-β B), for the spacing a and barrier B."""
        return self.spacing**2 * np.exp(-self.barrier * checks.real_array("beta", beta))

    def fastest_stable(self, beta0: float, times: ArrayLike) -> Floats:
        """Return β at each of the `times` on the fastest stable schedule that starts from `beta0`.

        That schedule just meets the bound D β² ≥ dβ/dt, and grows as ln(t) / B.
        """
        beta0 = checks.real("beta0", beta0, 0)
        moments = _rising(times)

        def growth(clock: float, beta: Floats) -> Floats:  # The clock is ln(1 + t), in which β is smooth.
            return self.spacing**2 * beta * beta * np.exp(np.minimum(clock - self.barrier * beta, 500))

        clocks = np.log1p(moments)
        solved = integrate.solve_ivp(growth, (0, clocks[-1]), [beta0], t_eval=clocks, rtol=1e-9, atol=0)
        return np.append(solved.y, [math.inf] * (len(moments) - len(solved.t)))

    def cool(self, times: ArrayLike, betas: ArrayLike, lam: float = 0.0, projector: str = "exact") -> Floats:
        """Return the mean energy at each of the `times`, from the master equation. See `MasterEquation.evolve`."""
        stages = _stages(times, betas)
        chances = self.system(stages[0][1]).equilibrium
        means = []
        for duration, beta in stages:
            chances = self.system(beta).evolve(chances, duration, lam, projector)
            means.append(chances @ self.energies)
        return np.array(means)

    def sample(
        self, times: ArrayLike, betas: ArrayLike, lam: float = 0.0, *, replicas: int = 1000, seed: int | None = None
    ) -> Estimate:
        """Estimate the mean energy at each of the `times` of a cooling schedule, by kinetic Monte Carlo.

        Each hop's rate gains `lam` times its target's share of the neighbours' Boltzmann weight (the local projector).
        """
        stages = _stages(times, betas)
        random = np.random.default_rng(streams.seed_or_drawn(seed))
        count = checks.whole("replicas", replicas, 2, streams.MAX_REPLICAS)
        states = random.choice(len(self.energies), count, p=self.system(stages[0][1]).equilibrium)
        found = []
        for duration, beta in stages:
            states = evolution.sampled(self.system(beta).rates(lam), states, duration, random)
            found.append((self.energies[states].mean(), self.energies[states].std(ddof=1) / math.sqrt(count)))
        return Estimate(*np.transpose(found))


def _rising(times: ArrayLike) -> Floats:
    moments = checks.real_array("times", times)
    if moments.ndim != 1 or not moments.size or (np.diff(moments, prepend=0) <= 0).any():
        raise ValueError("times must be a list of positive numbers, each larger than the last")
    return moments


def _stages(times: ArrayLike, betas: ArrayLike) -> list[tuple[float, float]]:
    """Return the duration and β of each stage of a schedule."""
    moments = _rising(times)
    values = checks.real_array("betas", betas)
    if values.shape != moments.shape:
        raise ValueError(f"betas must have a value for each of the {len(moments)} times, not shape {values.shape}")
    return list(zip(np.diff(moments, prepend=0).tolist(), values.tolist(), strict=True))
