"""Full KMC for spins. Every flip is a candidate, so a replica's words give the list of ΔE as they lie."""

from __future__ import annotations

from typing import Any, NamedTuple

from gpuanneal.backends.cpu.choice import Address, Scratch
from gpuanneal.backends.cpu.kmc import kmc_walker
from gpuanneal.backends.cpu.state import Context
from gpuanneal.kinds.spins.cpu.lanes import copy_spins, flip_energy
from gpuanneal.kinds.spins.model import SpinTables
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import item, set_item


class _Replica(NamedTuple):
    words: Any
    row_starts: Any
    tables: SpinTables


@inlined
def _load(context: Context, tables: SpinTables, slot: int, row: int, scratch: Scratch) -> _Replica:
    return _Replica(context.state.cells[row], tables.row_starts[slot], tables)


@inlined
def _propose(replica: _Replica, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    for site in range(len(replica.words)):
        set_item(scratch.deltas, site, flip_energy(item(replica.words, site)))


@inlined
def _apply(replica: _Replica, step: int, winner: int, scratch: Scratch) -> int:
    words, row_starts, tables = replica
    sign = 2 * (item(words, winner) & 1) - 1
    for entry in range(row_starts[winner], row_starts[winner + 1]):
        other = item(tables.sites, entry)
        set_item(words, other, item(words, other) + sign * item(tables.increments, entry))
    return item(scratch.deltas, winner)


@inlined
def _record(replica: _Replica, best: Any) -> None:
    copy_spins(replica.words, best)


advance = kmc_walker(_load, _propose, _apply, _record, timed=True)
