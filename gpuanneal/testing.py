"""For a user's own tests: whether a problem gives the same bits on two backends."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuanneal.jobs.anneal import anneal
from gpuanneal.results.base import JobResult

__all__ = ["assert_same_bits"]

_OF_THE_MACHINE = ("backend", "backend_reason", "seconds")


def assert_same_bits(
    *arguments: Any,
    job: Callable[..., Any] = anneal,
    backends: Sequence[str] = ("cpu", "cuda"),
    seed: int = 0,
    **options: Any,
) -> None:
    """Run a job with the same seed on several backends, and assert that the results are identical.

    Args:
        arguments: Those of the job: the problems, and for `average` the temperatures.
        job: `anneal`, `average` or `solve`.
        backends: Two or more. "ptx" and "emulator" run the CUDA kernels where there is no GPU, slowly.
        seed: For every run.
        options: Any other arguments of the job, but no time limit.

    Raises:
        AssertionError: The results differ, and the message names where. Or a backend took no step, so that nothing
            was tested. That is so where `solve` searches a small problem on the host, or solves it exactly.
        BackendError: A backend cannot run here.
        ValueError: There is a time limit, or there are not two backends.

    Examples:
        >>> from gpuanneal.testing import assert_same_bits
        >>> assert_same_bits(ga.edwards_anderson(3, seed=1), replicas=2, steps=50, backends=["cpu", "reference"])
    """
    __tracebackhide__ = True  # pytest then points at the caller.
    if isinstance(backends, str) or len(set(backends)) < 2 or "auto" in backends:
        raise ValueError(f'backends must name at least two, and not "auto", not {backends!r}')
    if options.get("time_limit") is not None:
        raise ValueError("under a time limit the clock decides the result; give steps or rounds")
    results = [job(*arguments, backend=name, seed=seed, **options) for name in backends]
    first, *others = map(_fixed_by_seed, results)
    for name, other in zip(backends[1:], others, strict=True):
        if places := list(dict.fromkeys(_differences(first, other, "result"))):
            raise AssertionError(f"{backends[0]} and {name} differ in: {', '.join(places)}")
    if idle := [name for name, result in zip(backends, results, strict=True) if not result.evaluations]:
        raise AssertionError(
            f"no step was taken on {' or '.join(idle)}, so no backend was tested. `solve` searches small "
            "problems on the host, or solves them exactly; take a larger problem, or test it with `anneal`"
        )


def _fixed_by_seed(result: JobResult) -> dict[str, Any]:
    tree = {key: value for key, value in result.to_tree().items() if key not in _OF_THE_MACHINE}
    if tree["job"] == "solve":  # Its history has seconds in the first column.
        tree["result"]["history"] = [history[:, 1] for history in tree["result"]["history"]]
    return tree


def _differences(one: Any, other: Any, name: str) -> Iterator[str]:
    """Yield the names of the entries that differ between two nested results. NaN equals NaN."""
    if isinstance(one, dict) and isinstance(other, dict):
        for key in dict.fromkeys([*one, *other]):
            yield from _differences(one.get(key), other.get(key), key if name == "result" else f"{name}/{key}")
    elif isinstance(one, list | tuple) and isinstance(other, list | tuple) and len(one) == len(other):
        for pair in zip(one, other, strict=True):
            yield from _differences(*pair, name)
    elif isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        if one is None or other is None or not np.array_equal(one, other, equal_nan=True):
            yield name
    elif one != other:
        yield name
