"""Annealing packs of chains on the backend, and picking the best of their states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.search import Annealed, Anneals, Search
from gpuanneal.kinds.spins.steps.chains.chain_model import ChainModel
from gpuanneal.methods.chains import CHAINS, Chains


def annealed_packs(search: Search, models: Sequence[ChainModel], method: Chains, packs: int) -> list[Annealed]:
    """Anneal `packs` packs of 32 replicas for each of the seeded `models`, all in one batch if memory allows."""
    return search.anneal(Anneals(models, method, method.schedule, method.steps, packs * CHAINS, None))


def best_of_packs(model: ChainModel, annealed: Annealed, count: int) -> NDArray[np.int8]:
    """Return up to `count` annealed states: the best of each pack of 32 replicas, then the second best, and so on.

    The packs are sorted by their lowest energy, so the first state is the best of all.
    """
    rows = np.argsort(annealed.energies.reshape(-1, CHAINS), axis=1, kind="stable")
    rows += CHAINS * np.arange(len(rows))[:, None]
    rows = rows[np.argsort(annealed.energies[rows[:, 0]], kind="stable")]
    return model.in_given_order(annealed.states[rows.T.ravel()[:count]])
