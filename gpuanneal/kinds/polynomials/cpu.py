"""The steps and the operations for polynomials on the CPU."""

from __future__ import annotations

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.ensemble import in_layout
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cycle import CORRELATION, MEASUREMENT, SWAP
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.polynomials import steps
from gpuanneal.kinds.polynomials.model import stack
from gpuanneal.kinds.spins import cpu as spins
from gpuanneal.kinds.spins.cpu.layouts import WordRows


def _rows(batch: Batch) -> Layout:
    routine, candidates = (steps.kmc, batch.step.candidates) if isinstance(batch.step, KmcStep) else (steps.sweeps, 0)
    return WordRows(batch, routine, candidates, stack(batch.models, batch.width))


STEPS = dict.fromkeys((StepKind.KMC, StepKind.METROPOLIS), in_layout(_rows))
OPERATIONS = {name: spins.OPERATIONS[name] for name in (SWAP, MEASUREMENT, CORRELATION)}
