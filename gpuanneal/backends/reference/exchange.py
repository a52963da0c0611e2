"""Replica exchange (parallel tempering): swaps between neighbouring rungs of a temperature ladder."""

from __future__ import annotations

import numpy as np

from gpuanneal.backends.fixed import CHANCE_ROUNDER, FAINTEST
from gpuanneal.backends.reference.arithmetic import exp2, f32
from gpuanneal.backends.reference.replicas import Replicas
from gpuanneal.backends.steps import Operation
from gpuanneal.streams import EXCHANGE


def swap(ensemble: Replicas, first: int, operation: Operation, steps: int) -> None:
    """Offer replica exchanges between neighbouring temperatures of the ladder that starts at the replica `first`.

    Even and odd pairs of temperatures take turns, which speeds round trips.
    """
    batch, ladders, energies = ensemble.batch, ensemble.row_ladders, ensemble.present_energies
    scaled_betas = batch.plan.scaled_betas[batch.plan.slots[first]]
    number = steps // operation.every
    words = ensemble.replicas[first].stream.draw(EXCHANGE, number, len(scaled_betas))[0]
    row_at = ladders.row_at[first : first + len(scaled_betas)]
    for rung in range(number % 2, len(scaled_betas) - 1, 2):
        hot, cold = row_at[rung : rung + 2]
        exponent = (scaled_betas[rung + 1] - scaled_betas[rung]) * (energies[cold] - energies[hot]).astype(f32)
        if words[rung] >> 2 < int(exp2(np.clip(exponent, FAINTEST, f32(0)), CHANCE_ROUNDER)):
            row_at[rung : rung + 2] = cold, hot
            ladders.rungs[[cold, hot]] = rung, rung + 1
            ladders.swaps[first + rung] += 1
    ladders.end_visits[row_at[0]] |= 1
    ladders.end_visits[row_at[-1]] += ladders.end_visits[row_at[-1]] & 1
    if batch.step.kind.is_grouped:  # The rows keep their rungs, and the states move.
        rows = np.arange(first, first + len(scaled_betas))
        for array in (ensemble.present_states, energies, ladders.end_visits):
            array[rows] = array[ladders.row_at[rows]]
        ladders.row_at[rows], ladders.rungs[rows] = rows, rows - first
