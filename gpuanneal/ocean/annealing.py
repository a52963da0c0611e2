"""A replacement for `dwave.samplers.SimulatedAnnealingSampler`."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dimod
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, streams
from gpuanneal.backends import checked_devices, choose_machine
from gpuanneal.engine.gpu_threshold import why_not_a_gpu
from gpuanneal.engine.setup import Setup
from gpuanneal.jobs.reads import final_states
from gpuanneal.jobs.starts import starting_from
from gpuanneal.kinds.lightening import lightened
from gpuanneal.kinds.polynomials.problem import Polynomial
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.methods import Metropolis
from gpuanneal.native.threads import Threads
from gpuanneal.ocean.betas import KINDS, betas_of
from gpuanneal.ocean.polynomials import PolynomialSampler, problem_of, with_long_products
from gpuanneal.schedule import Schedule

_KEYWORDS = (
    *("beta_range", "num_reads", "num_sweeps", "num_sweeps_per_beta", "beta_schedule_type", "beta_schedule", "seed"),
    *("interrupt_function", "initial_states", "initial_states_generator", "randomize_order"),
    "proposal_acceptance_criteria",
)
_ACCEPTANCES = {"metropolis": "plain", "gibbs": "gibbs"}


class AnnealingSampler(PolynomialSampler, dimod.Initialized):
    """Simulated annealing, with the keywords of `dwave.samplers.SimulatedAnnealingSampler`.

    `backend`, `threads` and `devices` are as in `gpuanneal.anneal`, and change no sample.

    Examples:
        >>> from gpuanneal.ocean import AnnealingSampler
        >>> AnnealingSampler().sample_ising({"a": 1.0}, {("a", "b"): 1.0}, num_reads=10).first.energy.item()
        -2.0
    """

    parameters: dict[str, list[str]] = {}  # noqa: RUF012
    properties: dict[str, Any] = {}  # noqa: RUF012

    def __init__(
        self, *, backend: str = "auto", threads: int | None = None, devices: int | Sequence[int] | None = None
    ) -> None:
        self._where = backend, Threads(threads).count, checked_devices(backend, devices)
        self.parameters = {name: ["beta_schedule_options"] * (name == "beta_schedule_type") for name in _KEYWORDS}
        self.properties = {"beta_schedule_options": KINDS}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        beta_range: Sequence[float] | None = None,
        num_reads: int | None = None,
        num_sweeps: int | None = None,
        num_sweeps_per_beta: int = 1,
        beta_schedule_type: str = "geometric",
        seed: int | None = None,
        interrupt_function: Callable[[], object] | None = None,
        beta_schedule: ArrayLike | None = None,
        initial_states: Any = None,
        initial_states_generator: str = "random",
        randomize_order: bool = False,
        proposal_acceptance_criteria: str = "Metropolis",
        **kwargs: object,
    ) -> dimod.SampleSet:
        """Anneal a model, and keep the last state of each read, with no polish.

        At the default temperatures, prohibitively large costs are reduced first. The reads of a polynomial with long
        products of bits are then polished after all, since sweeps cannot find those.

        Args:
            beta_range: The first and last β. By default from the biases, by dwave-samplers' rule.
            num_reads: By default one for each initial state, or 1.
            num_sweeps: For each read; 1000 by default.
            num_sweeps_per_beta: Sweeps at each β.
            beta_schedule_type: "geometric", "linear", or "custom", which takes every β from `beta_schedule`.
            seed: From 0 to 2³² − 1. By default it is drawn from NumPy's global generator.
            interrupt_function: Called once for each read, after that read's batch. True makes it the last read,
                and so does an exception, with a warning.
            initial_states: Samples to start from. If there are too few, `initial_states_generator` adds
                "random" ones, or can "tile" them, or with "none" makes that an error.
            randomize_order: Pick each variable at random. Otherwise a sweep goes by the colours of the graph.
            proposal_acceptance_criteria: "Metropolis" or "Gibbs".

        Returns:
            A sample for each read.

        Raises:
            ValueError: A keyword is out of range, as in dwave-samplers.
            TypeError: A keyword is of the wrong kind.
        """
        began = time.perf_counter_ns()
        problem = problem_of(bqm)
        self._ignore(bqm, kwargs)
        seed = int(np.random.randint(2**31)) if seed is None else checks.whole("seed", seed, 0, 2**32 - 1)
        if interrupt_function and not callable(interrupt_function):
            raise TypeError(f"interrupt_function must be a function, not {interrupt_function!r}")
        reads = None if num_reads is None else checks.whole("num_reads", num_reads, 1, streams.MAX_REPLICAS)
        starts = self._starts(bqm, problem, initial_states, initial_states_generator, reads, seed)
        each = checks.whole("num_sweeps_per_beta", num_sweeps_per_beta, 1)
        is_default = beta_range is None and beta_schedule is None
        swept: Any = lightened(problem).problem if is_default else problem
        betas, sweeps, beta_range = betas_of(swept, beta_schedule_type, beta_range, beta_schedule, num_sweeps, each)
        setup = Setup(
            problems=[swept],
            method=_sweep(proposal_acceptance_criteria, randomize_order),
            schedule=Schedule.of(betas if len(betas) else 0.0),
            steps=checks.whole("num_sweeps", sweeps, 0, streams.MAX_STEPS),
            replicas=(reads or 1) if starts is None else len(starts),
            seed=seed,
        )
        setup = starting_from(setup, [starts])
        backend, threads, devices = self._where
        machine = choose_machine(backend, Threads(threads), devices, functools.partial(why_not_a_gpu, setup))
        prepared = time.perf_counter_ns()
        states, cautions = final_states(setup, machine, _answering(interrupt_function) if interrupt_function else None)
        if is_default and sweeps and isinstance(swept, Polynomial):
            states = with_long_products(swept, states, machine.threads)
        sampled = time.perf_counter_ns()
        for caution in cautions:
            warnings.warn(caution.partition(";")[0] + "; the energies use them all", RuntimeWarning, stacklevel=2)

        info = {"beta_range": beta_range, "beta_schedule_type": beta_schedule_type, "backend": machine.name}
        core = problem.core
        samples = core.external(states), list(problem.labels)
        found = dimod.SampleSet.from_samples(samples, bqm.vartype, core.values(states), info={**info, "seed": seed})
        spans = prepared - began, sampled - prepared, time.perf_counter_ns() - sampled
        found.info["timing"] = dict(zip(("preprocessing_ns", "sampling_ns", "postprocessing_ns"), spans, strict=True))
        return found

    def _starts(
        self,
        bqm: dimod.BinaryQuadraticModel | dimod.BinaryPolynomial,
        problem: Ising,
        given: object,
        generator: str,
        reads: int | None,
        seed: int,
    ) -> NDArray[np.int8] | None:
        """Return the initial states, or None for random ones, which the backends draw faster."""
        if given is None and generator == "random":
            return None
        variables = dimod.BQM(dict.fromkeys(problem.labels, 0.0), {}, 0.0, bqm.vartype)
        ordered = bqm if isinstance(bqm, dimod.BQM) else variables
        parsed = self.parse_initial_states(ordered, given, generator, reads, seed, copy_always=True).initial_states
        columns = [parsed.variables.index(label) for label in problem.labels]
        return problem.core.internal("initial_states", parsed.record.sample[:, columns])


def _answering(function: Callable[[], object]) -> Callable[[], bool]:
    def is_enough() -> bool:
        try:
            return bool(function())
        except Exception as error:
            message = f"interrupt_function raised {error!r}, so these are the reads so far"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return True

    return is_enough


def _sweep(criteria: object, is_random: object) -> Metropolis:
    if not isinstance(criteria, str) or criteria.lower() not in _ACCEPTANCES:
        raise ValueError(f"proposal_acceptance_criteria must be 'Metropolis' or 'Gibbs', not {criteria!r}")
    order = "random" if is_random else "colour"
    return Metropolis(acceptance=_ACCEPTANCES[criteria.lower()], order=order)
