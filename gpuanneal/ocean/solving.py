"""`solve` as a dimod sampler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dimod

from gpuanneal import quiet
from gpuanneal.jobs.solve import solve
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.ocean.polynomials import PolynomialSampler, problem_of
from gpuanneal.problems.base import Problem
from gpuanneal.results.problem_result import InfeasibleWarning


class SolveSampler(PolynomialSampler):
    """A dimod sampler that returns the lowest energy that `gpuanneal.solve` finds.

    `backend`, `threads`, `devices` and `scheduler` are as in `gpuanneal.solve`.

    Examples:
        >>> from gpuanneal.ocean import SolveSampler
        >>> SolveSampler().sample_ising({"a": 1.0}, {("a", "b"): 1.0}).first.energy.item()
        -2.0
    """

    parameters: dict[str, list[str]] = {}  # noqa: RUF012
    properties: dict[str, Any] = {}  # noqa: RUF012

    def __init__(
        self,
        *,
        backend: str = "auto",
        threads: int | None = None,
        devices: int | Sequence[int] | None = None,
        scheduler: Any = None,
    ) -> None:
        self._where: dict[str, Any] = {
            "backend": backend,
            "threads": threads,
            "devices": devices,
            "scheduler": scheduler,
        }
        self.parameters = {name: [] for name in ("time_limit", "rounds", "target", "seed", "keep")}
        self.properties = {}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        time_limit: float | None = None,
        rounds: int | None = None,
        target: float | None = None,
        seed: int | None = None,
        keep: int = 1,
        **unknown: object,
    ) -> dimod.SampleSet:
        """Solve a model. The keywords are those of `gpuanneal.solve`.

        Returns:
            Up to `keep` samples. Its `info` has optimal, hits, run_values, stopped, seconds, seed and backend.

        Raises:
            ValueError: A keyword is out of range.
        """
        self._ignore(bqm, unknown)
        limits = {"time_limit": time_limit, "rounds": rounds, "target": target, "seed": seed, "keep": keep}
        samples, energies, info = self._solved(problem_of(bqm), **limits)
        return dimod.SampleSet.from_samples(samples, bqm.vartype, energies, info=info)

    def sample_cqm(
        self,
        cqm: dimod.ConstrainedQuadraticModel,
        time_limit: float | None = None,
        rounds: int | None = None,
        target: float | None = None,
        seed: int | None = None,
        keep: int = 1,
        **unknown: object,
    ) -> dimod.SampleSet:
        """Solve a model with constraints. The keywords are those of `gpuanneal.solve`.

        Returns:
            The best samples, with `is_feasible` and `is_satisfied`. If none is feasible, only the nearest.

        Raises:
            ValueError: A keyword is out of range, or the model has a part that `Constrained.from_dimod` refuses.

        Examples:
            >>> import dimod
            >>> from gpuanneal.ocean import SolveSampler
            >>> cqm = dimod.CQM()
            >>> cqm.set_objective(dimod.Binary("a") + 2 * dimod.Binary("b"))
            >>> _ = cqm.add_discrete("ab")
            >>> first = SolveSampler().sample_cqm(cqm).first
            >>> first.energy.item(), first.is_feasible.item()
            (1.0, True)
        """
        self._ignore(cqm, unknown)
        problem = Constrained.from_dimod(cqm)
        with quiet.muted(InfeasibleWarning):
            samples, _, info = self._solved(
                problem, time_limit=time_limit, rounds=rounds, target=target, seed=seed, keep=keep
            )
        return dimod.SampleSet.from_samples_cqm(samples, cqm, info=info)

    def _solved(self, problem: Problem, **limits: Any) -> tuple[Any, Any, dict[str, Any]]:
        """Solve `problem`, and return the samples, their energies and the sample set's `info`."""
        result = solve(problem, **limits, **self._where)
        (answer,) = result.problems
        info = {name: getattr(result, name) for name in ("stopped", "seconds", "seed", "backend")}
        info.update(
            optimal=answer.optimal,
            hits=answer.hits,
            run_values=[] if answer.run_values is None else answer.run_values.tolist(),
        )
        return (answer._best_states, list(problem.labels)), answer.best_values, info
