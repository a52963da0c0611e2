"""`solve` as a dimod sampler."""

from __future__ import annotations

from typing import Any

import dimod

from gpuanneal.jobs.solve import solve
from gpuanneal.problems import Ising


class SolveSampler(dimod.Sampler):
    """A dimod sampler that returns the lowest energy that `gpuanneal.solve` finds.

    The arguments say where it runs, as there.

    Examples:
        >>> from gpuanneal.ocean import SolveSampler
        >>> SolveSampler().sample_ising({"a": 1.0}, {("a", "b"): 1.0}).first.energy.item()
        -2.0
    """

    parameters: dict[str, list[str]] = {}  # noqa: RUF012
    properties: dict[str, Any] = {}  # noqa: RUF012

    def __init__(
        self, *, backend: str = "auto", threads: int | None = None, devices: Any = None, scheduler: Any = None
    ) -> None:
        self._where: dict[str, Any] = {
            "backend": backend,
            "threads": threads,
            "devices": devices,
            "scheduler": scheduler,
        }
        self.parameters = {name: [] for name in ("time_limit", "rounds", "target", "seed")}
        self.properties = {}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        time_limit: float | None = None,
        rounds: int | None = None,
        target: float | None = None,
        seed: int | None = None,
        **unknown: Any,
    ) -> dimod.SampleSet:
        """Solve a model. The keywords are those of `gpuanneal.solve`.

        Returns:
            One sample. Its `info` has hits, run_values, stopped, seconds, seed and backend.

        Raises:
            ValueError: A keyword is out of range.
        """
        self.remove_unknown_kwargs(**unknown)
        problem = Ising.from_dimod(bqm)
        result = solve(problem, time_limit=time_limit, rounds=rounds, target=target, seed=seed, **self._where)
        (answer,) = result.problems
        info = {name: getattr(result, name) for name in ("stopped", "seconds", "seed", "backend")}
        info.update(hits=answer.hits, run_values=[] if answer.run_values is None else answer.run_values.tolist())
        samples = answer.best_states, list(problem.labels)
        return dimod.SampleSet.from_samples(samples, bqm.vartype, answer.best_values, info=info)
