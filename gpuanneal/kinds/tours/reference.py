"""The reference steps for tours, in plain NumPy. `gpuanneal.kinds.tours.tour_model` defines a move."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Longs
from gpuanneal.backends.fixed import NO_MOVE_DELTA
from gpuanneal.backends.reference.kmc import full_kmc_step, kmc_step
from gpuanneal.backends.reference.philox import Stream, below, stir
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.tours.neighbours import NEIGHBOURS
from gpuanneal.kinds.tours.tour_cells import NO_MOVE, SWAP, TURN_FIRST, TURN_NONE, TURN_SECOND, TURN_THIRD
from gpuanneal.kinds.tours.tour_model import FIRST_ONWARD_DRAW, REVERSAL_DRAWS, TourModel
from gpuanneal.streams import NEAR_MOVE, UNIFORM_MOVE


class Move(NamedTuple):
    kind: int
    start: int = 0
    first: int = 0
    second: int = 0


class TourReplica:
    def __init__(self, model: TourModel, tour: NDArray[np.int32], stream: Stream, settings: KmcStep) -> None:
        self.model, self.tour, self.stream, self.settings = model, tour, stream, settings
        self.size, self.positions = len(tour), np.argsort(tour)

    def energy(self) -> int:
        return int(self.model.distance(self.tour, np.roll(self.tour, -1)).sum())

    def candidates(self, step: int) -> tuple[list[Move], Longs]:
        if self.settings.near:
            words = self.stream.draw(NEAR_MOVE, step // 4, self.settings.candidates)[step % 4]
            moves = [self.near_move(*pair) for pair in zip(words.tolist(), stir(words).tolist(), strict=True)]
        else:
            blocks = self.stream.draw(UNIFORM_MOVE, step, self.settings.candidates).T.tolist()
            moves = [self.uniform_move(candidate, block) for candidate, block in enumerate(blocks)]
        return moves, self.deltas(moves)

    def uniform_move(self, candidate: int, words: list[int]) -> Move:
        size, start = self.size, below(words[0], self.size)
        if (
            candidate < self.settings.swaps and self.settings.kind == StepKind.FULL_KMC
        ):  # Every pair once, the nearest first.
            return Move(SWAP, candidate % size, 1 + candidate // size)
        if candidate < self.settings.swaps:
            return Move(SWAP, start, 1 + below(words[1], size - 1))
        if candidate < self.settings.swaps + self.settings.reversals:
            return Move(TURN_FIRST, start, 2 + below(words[1], size - 3))
        cut, other = 1 + below(words[1], size - 1), 1 + below(words[2], size - 2)
        other += other >= cut
        return Move(TURN_NONE, start, min(cut, other), abs(cut - other))

    def near_move(self, word: int, choices: int) -> Move:
        """Decode a 2-opt or 3-opt move between near neighbours from the random bits `word` and `choices`.

        It cuts an edge, joins one end to a near neighbour and cuts there. Then it closes the tour, or first joins and
        cuts once more.

        Offsets count along the tour from that end, away from the cut.
        """
        size, origin = self.size, below(word, self.size)
        direction, draw = -1 if choices >> 31 else 1, choices >> 27 & 15

        def joined_to(offset: int, bits: int) -> int:
            city = self.tour[(origin + direction * offset) % size]
            neighbour = self.model.neighbours[city, bits * bits * NEIGHBOURS >> 12, 0]  # Mostly the nearest.
            return int(direction * (self.positions[neighbour] - origin) % size)

        join = joined_to(0, choices >> 20 & 63)
        if not 2 <= join <= size - 2:
            return Move(NO_MOVE)
        if draw >= FIRST_ONWARD_DRAW:  # Cutting after the join leaves a loop, which the next join must open.
            rejoin, side = joined_to(join + 1, choices >> 14 & 63), choices >> 26 & 1
            if not side <= rejoin < join:
                return Move(NO_MOVE)
            kind, cut, last_cut = (TURN_THIRD, rejoin, join + 1) if side else (TURN_NONE, rejoin + 1, join + 1)
        else:
            rejoin = joined_to(join - 1, choices >> 14 & 63)
            if draw < REVERSAL_DRAWS or join - 2 <= rejoin <= join or rejoin == size - 1:
                kind, cut, last_cut = TURN_FIRST, join, join
            else:
                kind, cut, last_cut = (TURN_FIRST, rejoin + 1, join) if rejoin < join else (TURN_SECOND, join, rejoin)
        if direction == 1:
            return Move(kind, origin, cut, last_cut - cut)
        mirrored = {TURN_FIRST: TURN_SECOND, TURN_SECOND: TURN_FIRST}.get(kind, kind)
        return Move(mirrored, (origin + 1 - last_cut) % size, last_cut - cut, cut)

    def deltas(self, moves: list[Move]) -> NDArray[np.int64]:
        """Return each move's ΔE: the length of the edges that it adds, less that of those it removes."""
        edges = np.array([self._edges(move) for move in moves])  # [move, added or removed, edge, end]
        cities = self.tour[edges % self.size]
        added, removed = self.model.distance(cities[..., 0], cities[..., 1]).sum(axis=2).T
        return np.where([move.kind == NO_MOVE for move in moves], NO_MOVE_DELTA, added - removed)

    def _edges(self, move: Move) -> list[list[tuple[int, int]]]:
        """Return a move's added and removed edges as pairs of positions, each list padded to four with (0, 0)."""
        kind, start, first, second = move
        if kind == SWAP:
            a, b = start, (start + first) % self.size
            removed = list({((p - side) % self.size, (p + 1 - side) % self.size) for p in (a, b) for side in (0, 1)})
            added = [({a: b, b: a}.get(p, p), {a: b, b: a}.get(q, q)) for p, q in removed]
        else:
            cuts = (start, start + first, start + first + second, start + self.size)
            segments = [(cuts[i], cuts[i + 1] - 1) for i in range(3)]
            turned = [ends[::-1] if i == kind else ends for i, ends in enumerate(segments)]
            before = [segments[i] for i in (0, 1, 2) if cuts[i + 1] > cuts[i]]
            after = [turned[i] for i in (1, 0, 2) if cuts[i + 1] > cuts[i]]
            added, removed = ([(order[i - 1][1], order[i][0]) for i in range(len(order))] for order in (after, before))
        return [edges + [(0, 0)] * (4 - len(edges)) for edges in (added, removed)]

    def apply(self, move: Move) -> None:
        """Make a `move`. The longest segment stays where it is, so that as few cities as possible are touched."""
        kind, start, first, second = move
        if kind == SWAP:
            places = [start, (start + first) % self.size]
            self.tour[places] = self.tour[places[::-1]]
        else:
            segments = np.split((start + np.arange(self.size)) % self.size, [first, first + second])
            kept = int(np.argmax([len(segment) for segment in segments]))
            x, y = (kept + 1) % 3, (kept + 2) % 3
            if kind == kept:  # Turning that one is the same cycle as turning both others where they lie.
                arranged = [segments[x][::-1], segments[y][::-1]]
            else:
                arranged = [segments[i][::-1] if i == kind else segments[i] for i in (y, x)]
            self.tour[np.concatenate([segments[x], segments[y]])] = self.tour[np.concatenate(arranged)]
        self.positions = np.argsort(self.tour)


STEPS = {StepKind.KMC: (TourReplica, kmc_step), StepKind.FULL_KMC: (TourReplica, full_kmc_step)}
OPERATIONS: dict[str, Any] = {}
