"""Both sets of moves of a constrained model in plain NumPy. Every ΔE is computed afresh from the coefficients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.backends.reference.kmc import kmc_step
from gpuanneal.backends.reference.philox import Stream, below, stir
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.choice_tables import Couplings
from gpuanneal.kinds.constrained.choices import CHOICE_START
from gpuanneal.kinds.constrained.packing import (
    ADAPT_MASK,
    BARRED_BITS,
    FINE_BITS,
    LEAST_WEIGHT,
    MOST_COUNTED,
    ROW_LOWER,
    ROW_SHIFT,
    ROW_UPPER,
)
from gpuanneal.kinds.constrained.penalties import (
    DRIFT_SHIFT,
    FALL_SHIFT,
    MOST_DELTA,
    MOST_WEIGHT,
    RISE_SHIFT,
    PenaltyModel,
)
from gpuanneal.kinds.constrained.stride_model import StrideModel
from gpuanneal.streams import CHOICE, STRIDE


class PenaltyReplica(ABC):
    """A replica whose state is its `values` and then its penalty `weights`. A move is the values after it."""

    def __init__(self, model: PenaltyModel, state: Ints, stream: Stream, settings: KmcStep) -> None:
        self.model, self.stream, self.settings = model, stream, settings
        state[:] = model.with_weights(state[None])[0]
        self.values, self.weights = np.split(state, [model.size - len(model.weights)])

    @abstractmethod
    def energy(self) -> int:
        """Return the objective, plus a large constant for each violated hard constraint."""

    @abstractmethod
    def violations(self) -> Longs:
        """Return the violation of the hard constraint that each weight belongs to, or 0 for a soft one."""

    @abstractmethod
    def candidates(self, step: int) -> tuple[Sequence[Ints], Longs]:
        """Return the candidate moves of a `step`, and the change of the objective plus the penalties under each."""

    def apply(self, move: Ints) -> None:
        self.values[:] = move

    def adapt(self) -> None:
        """Raise each violated hard constraint's penalty weight, and lower the others, by more if all hold."""
        is_broken = self.violations() > 0
        weights = self.weights
        lowered = weights - (weights >> (DRIFT_SHIFT if is_broken.any() else FALL_SHIFT))
        adapted = np.where(is_broken, weights + (weights >> RISE_SHIFT) + 1, lowered)
        is_hard = self.model.is_hard
        weights[is_hard] = np.clip(adapted, self.model.packed[LEAST_WEIGHT], MOST_WEIGHT)[is_hard]


class ChoiceReplica(PenaltyReplica):
    """A replica whose moves give a categorical variable a new value, or exchange the values of two."""

    model: ChoiceModel

    def _terms(self, values: NDArray[np.int32]) -> tuple[int, NDArray[np.int64], NDArray[np.int64]]:
        """Evaluate a state from scratch. Return its objective, and each hard constraint's violation and penalty.

        The objective includes the soft constraints. All hard constraints on one or two bits count as one, the first.
        """
        model, rows = self.model, self.model.rows
        bits = np.append(model.choices.bits_of(values[None])[0], 0).astype(np.int64)
        sums = np.zeros(len(rows.table), np.int64)
        np.add.at(sums, rows.entries[:, 0], rows.entries[:, 1] * bits.repeat(np.diff(rows.entry_starts)))
        excess = np.maximum(np.maximum(rows.table[:, ROW_LOWER] - sums, sums - rows.table[:, ROW_UPPER]), 0)
        excess = np.append(model.first_conflicts + _value(model.conflicts, bits), excess)
        costs = excess * self.weights >> np.append(0, rows.table[:, ROW_SHIFT])
        objective = _value(model.objective, bits) + int(costs[~model.is_hard].sum())
        return objective, excess * model.is_hard, costs * model.is_hard

    def energy(self) -> int:
        objective, excess, _ = self._terms(self.values)
        broken = int(excess[0] + np.count_nonzero(excess[1:]))
        most_counted, barred_bits = self.model.packed[[MOST_COUNTED, BARRED_BITS]].tolist()
        return objective + int(min(broken, most_counted) << barred_bits)

    def violations(self) -> Longs:
        return self._terms(self.values)[1]

    def _weighted(self, values: NDArray[np.int32]) -> int:
        objective, _, costs = self._terms(values)
        return objective + int(costs.sum())

    def _proposed(self, word: int) -> NDArray[np.int32]:
        """Return the categorical variables' values after the move that the random `word` encodes.

        The move exchanges the values of two variables that differ, or else gives one a new value.
        """
        choices, values = self.model.choices, self.values.copy()
        choice, second_word = below(word, choices.count), stir(word)
        third_word = stir(second_word)
        start, size, family_start, family_size = choices.table[choice].tolist()
        other = choice
        if choice < choices.permuted or (family_size > 1 and third_word >> 31):
            other = family_start + below(second_word, family_size - 1)
            other += other >= choice
        elif family_size == 0 and third_word >> 31:
            rows, bit = self.model.rows, choices.members[start + 1]
            if rows_of_bit := rows.entries[rows.entry_starts[bit] : rows.entry_starts[bit + 1], 0].tolist():
                row = rows_of_bit[below(second_word, len(rows_of_bit))]
                if partners := rows.partners[rows.partner_starts[row] : rows.partner_starts[row + 1]].tolist():
                    other = partners[below(2 * third_word & 0xFFFFFFFF, len(partners))]
        if family_size == 0 and values[choice] == 0 and self.model.ejects:
            other = self._rival(choices.members[start + 1], other)
        if values[other] != values[choice]:
            values[[choice, other]] = values[[other, choice]]
        else:
            new = below(second_word, size - 1)
            values[choice] = new + (new >= values[choice])
        return values

    def _rival(self, bit: int, otherwise: int) -> int:
        """Return the binary variable that a move must clear to set `bit` without a conflict, or else `otherwise`.

        There is one only if setting `bit` breaks exactly one two-bit constraint, whose other bit is in no one-hot
        group.
        """
        choices, form = self.model.choices, self.model.conflicts
        chosen = choices.members[choices.table[:, CHOICE_START] + self.values]
        couplings = np.zeros(choices.bits + 1, np.int64)
        entries = slice(form.starts[bit], form.starts[bit + 1])
        couplings[form.sites[entries]] = form.values[entries]
        rival = int((couplings[chosen] @ np.arange(choices.count)).astype(np.int32))
        is_alone = form.linear[bit] + couplings[chosen].sum() == 1
        return rival if is_alone and choices.first_free <= rival < choices.count else otherwise

    def candidates(self, step: int) -> tuple[list[Ints], Longs]:
        words = self.stream.draw(CHOICE, step // 4, self.settings.candidates)[step % 4]
        moves = [self._proposed(word) for word in words.tolist()]
        deltas = np.array(list(map(self._weighted, moves))) - self._weighted(self.values)
        return moves, np.clip(deltas, -MOST_DELTA, MOST_DELTA)


def _value(form: Couplings, bits: NDArray[np.int64]) -> int:
    twice = (form.values * bits[form.sites]) @ bits.repeat(np.diff(form.starts))
    return int(form.linear @ bits + twice // 2)


class StrideReplica(PenaltyReplica):
    """A replica whose moves add a stride to an integer variable, and may offset that with a second variable."""

    model: StrideModel

    def energy(self) -> int:
        return int(self.model.totals_of(self.values[None])[1][0])

    def violations(self) -> Longs:
        return np.asarray(self._terms(self.values[None])[1][0])

    def _terms(self, states: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the objective of each state, and the violation of each of its hard rows."""
        totals = self.model.totals_of(states)[0]
        sums, (lower, upper, _, is_hard) = totals[:, self.model.variables : -2], self.model.limits.T
        return totals[:, -2], np.maximum(np.maximum(lower - sums, sums - upper), 0) * is_hard

    def _proposed(self, a: int, b: int, c: int, d: int) -> NDArray[np.int32]:
        """Return the state after the move that the four random words encode."""
        model, state = self.model, self.values.copy()
        first = model.movable[a * len(model.movable) >> 32]
        value, span = int(state[first]), int(model.spans[first])
        # Half of the strides are 1. The others are as likely to have any number of bits as another.
        least = 1 << ((c & 0xFFFF) * span.bit_length() >> 16) * (b >> 1 & 1)
        stride = least + (b >> 3 & least - 1)
        rises = value == 0 or (value < span and b & 1)
        change = min(stride, span - value) if rises else -min(stride, value)
        state[first] += change
        entries = model.by_column[model.column_starts[first] : model.column_starts[first + 1]].tolist()
        if b >> 2 & 1 and entries:
            row, ours = entries[(c >> 16) * len(entries) >> 16]
            partners = model.by_row[model.row_starts[row] : model.row_starts[row + 1]].tolist()
            second, theirs = partners[d * len(partners) >> 32]
            if second != first:
                size = int((abs(change * ours) + abs(theirs) // 2) / abs(theirs))
                wanted = int(state[second]) + (-size if (change * ours > 0) == (theirs > 0) else size)
                state[second] = min(max(wanted, 0), model.spans[second])
        return state

    def candidates(self, step: int) -> tuple[list[Ints], Longs]:
        words = np.array(self.stream.draw(STRIDE, step, self.settings.candidates)).T.tolist()
        states = np.array([*(self._proposed(*block) for block in words), self.values])
        objectives, excess = self._terms(states)
        penalties = (excess * self.weights >> self.model.limits[:, ROW_SHIFT]).sum(axis=1)
        deltas = (objectives - objectives[-1] >> FINE_BITS) + penalties - penalties[-1]
        return list(states[:-1]), np.clip(deltas[:-1], -MOST_DELTA, MOST_DELTA)


def replica_of(model: PenaltyModel, state: Ints, stream: Stream, settings: KmcStep) -> PenaltyReplica:
    """Make a replica with the set of moves that the `model` was built for."""
    return (StrideReplica if isinstance(model, StrideModel) else ChoiceReplica)(model, state, stream, settings)


def adapting_step(replica: PenaltyReplica, settings: KmcStep, scaled_beta: np.float32, step: int) -> int:
    """Take a KMC step, and now and then adapt the constraints' penalty weights.

    Return the change of energy, which does not depend on those weights.
    """
    before = replica.energy()
    kmc_step(replica, settings, scaled_beta, step)
    if (step + 1) & int(replica.model.packed[ADAPT_MASK]) == 0:
        replica.adapt()
    return replica.energy() - before


STEPS = {StepKind.KMC: (replica_of, adapting_step)}
OPERATIONS: dict[str, Any] = {}
