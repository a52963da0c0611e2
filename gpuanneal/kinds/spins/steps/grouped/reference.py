"""Sweeps in which the samples of a group share their random words, one sample and one site at a time.

The sites go in the order of the shared graph. Each run of that order has a Philox block, which seeds the generator
JSF32, and each of its words serves two sites. The words depend on the group and on the replica's number, so two
replicas of one sample never share any.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.reference.arithmetic import f32
from gpuanneal.backends.reference.philox import Stream, continued
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins.sample_model import SampleModel
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.kinds.spins.steps.grouped.tables import flip_thresholds
from gpuanneal.kinds.spins.steps.metropolis.reference import allowance
from gpuanneal.streams import GROUP_SWEEP, RUN_SITES


class GroupReplica(SpinReplica):
    def __init__(self, model: SampleModel, spins: NDArray[np.int8], stream: Stream, settings: SweepStep) -> None:
        super().__init__(model.with_rows, spins, stream, settings)
        self.shared = model.shared
        self._group_stream = stream.of_group()

    def sites_and_words(self, step: int) -> list[tuple[int, int]]:
        """List the sites in the order of a sweep, each with its random word for this `step`."""
        order = self.shared.order
        drawn = continued(self._group_stream.draw(GROUP_SWEEP, step, len(order.run_starts) - 1), RUN_SITES // 2)
        both = np.stack([drawn, drawn >> 16 | (drawn & 0xFFFF) << 16], axis=-1).reshape(len(drawn), -1)
        words = [
            run_words[: stop - start]
            for run_words, (start, stop) in zip(both, itertools.pairwise(order.run_starts), strict=True)
        ]
        return list(zip(order.sites.tolist(), np.concatenate(words).tolist(), strict=True))


def shared_sweep(replica: GroupReplica, settings: SweepStep, scaled_beta: np.float32, step: int) -> int:
    """Offer every spin a flip by the rule of `metropolis.reference`, and return the change of energy."""
    change = 0
    sites, words = zip(*replica.sites_and_words(step), strict=True)
    for site, allowed in zip(sites, allowance(np.array(words), settings.acceptance), strict=True):
        delta = replica.flip_energy(site)
        if f32(delta) * scaled_beta < allowed:
            replica.apply(site)
            change += delta
    return change


def multispin_sweep(replica: GroupReplica, settings: SweepStep, scaled_beta: np.float32, step: int) -> int:
    """Sweep one replica in plain NumPy, with the result of the multispin-coded sweep. Return the change of energy.

    A spin flips if its random word is below the threshold for its sign and its number of broken bonds.
    """
    model, degree = replica.model, replica.shared.degree
    coupling = round(math.ldexp(replica.shared.magnitude or 0, model.shift))
    thresholds = flip_thresholds(np.array([scaled_beta]), coupling, int(model.fields[0]), degree, settings.acceptance)[
        0
    ]
    change = 0
    for site, word in replica.sites_and_words(step):
        row = slice(model.row_starts[site], model.row_starts[site + 1])
        satisfied = np.sign(model.increments[row] // 4) * replica.spins[model.sites[row]] * replica.spins[site]
        signed_word = word - (word >> 31 << 32)
        if signed_word < thresholds[int(replica.spins[site] < 0), degree - satisfied.sum()]:
            change += replica.flip_energy(site)
            replica.apply(site)
    return change
