"""The steps and the operations for spins on the CPU."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.batch import Batch, Totals
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.ensemble import CpuEnsemble, in_layout, swaps
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import LANES
from gpuanneal.backends.cycle import CLUSTER_MOVE, CORRELATION, MEASUREMENT, SELECTION, SWAP, Operation
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.spins import model as spins
from gpuanneal.kinds.spins.chains import cpu as chains
from gpuanneal.kinds.spins.correlation.cpu import correlator
from gpuanneal.kinds.spins.cpu import layouts, packing
from gpuanneal.kinds.spins.cpu.houdayer import cluster_moves
from gpuanneal.kinds.spins.cpu.measure import measure
from gpuanneal.kinds.spins.cpu.tables import ClusterTables, MeasureTables
from gpuanneal.native.compiler import Routine

_FEWEST_LANES = 3 * LANES // 8  # Stepping a full vector takes about as long as this many replicas one by one.


def _kmc(backend: CpuBackend, batch: Batch) -> Ensemble:
    threads = min(backend.threads.count, batch.row_count // batch.cycle.coupled_rows)
    fills_lanes = batch.row_count > _FEWEST_LANES * threads if backend.packed is None else backend.packed
    return CpuEnsemble(layouts.spin_kmc(batch, fills_lanes), batch, backend.threads)


def _metropolis(backend: CpuBackend, batch: Batch) -> Ensemble:
    lay_out = {None: packing.faster_sweeps, True: packing.packed_sweeps, False: layouts.word_sweeps}[backend.packed]
    return CpuEnsemble(lay_out(batch), batch, backend.threads)


def _grouped(backend: CpuBackend, batch: Batch) -> Ensemble:
    from gpuanneal.kinds.spins.cpu.grouped.ensemble import CpuGroupEnsemble

    return CpuGroupEnsemble(batch, backend.threads)


def _cluster_moves(batch: Batch, layout: Layout, operation: Operation, totals: Totals) -> tuple[Routine, ClusterTables]:
    fields = spins.padded([model.fields for model in batch.models], batch.width)
    return cluster_moves, ClusterTables(*spins.stack(batch.models, batch.width), fields, layout.is_packed)


def _measurement(batch: Batch, layout: Layout, operation: Operation, totals: Totals) -> tuple[Routine, MeasureTables]:
    graphs = list(dict.fromkeys(model.graph for model in batch.models))
    ends = dict(zip(graphs, np.cumsum([graph.links for graph in graphs]).tolist(), strict=True))
    spans = np.array([(ends[model.graph] - model.graph.links, ends[model.graph]) for model in batch.models])
    return measure, MeasureTables(operation.settings, spans, np.concatenate([graph.edges for graph in graphs]), *totals)


STEPS = {
    StepKind.KMC: _kmc,
    StepKind.BALANCED_KMC: in_layout(layouts.balanced_kmc),
    StepKind.FULL_KMC: in_layout(layouts.all_flips),
    StepKind.METROPOLIS: _metropolis,
    StepKind.MULTISPIN: _grouped,
    StepKind.SHARED_METROPOLIS: _grouped,
    StepKind.CHAINS: in_layout(chains.ChainPacks),
}
OPERATIONS = {
    CLUSTER_MOVE: _cluster_moves,
    SWAP: swaps,
    MEASUREMENT: _measurement,
    SELECTION: chains.selection,
    CORRELATION: correlator,
}
