"""Whether a job is large enough for a GPU. The rates are rough, and change no bit."""

from __future__ import annotations

from gpuanneal.backends.steps import StepKind
from gpuanneal.engine.setup import Setup
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.streams import BLOCK_GROUPS, GROUP_SIZE

_FEWEST_ROWS = 256
_ROWS_A_THREAD = 32  # A CPU thread takes about 16 replicas through a step in the time that a GPU takes for one step.
_FEWEST_BLOCKS, _BLOCKS_A_THREAD = 128, 8  # Under a grouped step.
_STARTING_SECONDS = 2.0  # To import CuPy, start CUDA and load the kernels.
_EVALUATIONS_A_SITE = 3200  # In a run of default length.
# A CPU thread's seconds for one ΔE.
_SECONDS = {StepKind.MULTISPIN: 2e-11, StepKind.SHARED_METROPOLIS: 2e-10}
_OF_SPINS = 1e-9
_OF_OTHERS = 1e-8


def _grouped_blocks(setup: Setup) -> int:
    """A group of samples has a block for each pair of ladders, or under the multispin step for each rung of those."""
    groups = max(-(-len(setup.numbers) // GROUP_SIZE), min(len(setup.numbers), BLOCK_GROUPS))
    rungs = setup.fewest_rungs if setup.step.kind == StepKind.MULTISPIN else 1
    return groups * -(-setup.replicas // 2) * rungs


def why_not_a_gpu(setup: Setup, threads: int, time_limit: float | None = None) -> str | None:
    """Why `threads` CPU threads are faster than a GPU for this job, or None."""
    rows = len(setup.numbers) * setup.replicas * setup.fewest_rungs
    if rows < max(_FEWEST_ROWS, _ROWS_A_THREAD * threads):
        return f"{rows:,} replicas are too few for a GPU"
    if setup.step.kind.is_grouped and (blocks := _grouped_blocks(setup)) < max(
        _FEWEST_BLOCKS, _BLOCKS_A_THREAD * threads
    ):
        return f"the samples make {blocks:,} blocks of threads, which are too few for a GPU"
    first = setup.problems[setup.numbers[0]]
    evaluations = (
        first.size * _EVALUATIONS_A_SITE if setup.steps is None else setup.steps * setup.step.evaluations(first.size)
    )
    seconds = (
        rows
        * evaluations
        * _SECONDS.get(setup.step.kind, _OF_SPINS if isinstance(first, Ising) else _OF_OTHERS)
        / threads
    )
    if time_limit is not None:
        seconds = time_limit if setup.steps is None else min(seconds, time_limit)
    return "the job would end before a GPU had started" if seconds < _STARTING_SECONDS else None
