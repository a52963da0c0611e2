import itertools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends import choose_backend
from gpuanneal.backends.reference.philox import Stream
from gpuanneal.jobs.verify import small_batch
from gpuanneal.kinds.tours.reference import Move, TourReplica
from gpuanneal.kinds.tours.tour_cells import NO_MOVE, SWAP, TURN_FIRST, TURN_NONE, TURN_SECOND, TURN_THIRD
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.native.threads import Threads


def replica(model, tour, method=None):
    return TourReplica(model, np.array(tour), Stream(1, 2, 3, 4), (method or ga.KMC()).step_settings())


@pytest.mark.parametrize("size", [4, 5, 7])
def test_every_move_changes_the_length_by_its_delta_at_the_ends_of_the_array_too(size):
    model, tour = TourModel(ga.random_map(size, seed=size), False), np.random.default_rng(0).permutation(size)
    moves = [Move(SWAP, start, gap) for start in range(size) for gap in range(1, size)]
    for start, first in itertools.product(range(size), range(1, size)):
        moves += [Move(TURN_FIRST, start, first, 0), Move(TURN_SECOND, start, 0, first)]
        moves += [Move(kind, start, first, second) for kind in range(4) for second in range(1, size - first)]
    for move in moves:
        moved = replica(model, tour)
        before, delta = moved.energy(), moved.deltas([move])[0]
        moved.apply(move)
        assert sorted(moved.tour) == list(range(size))
        assert moved.energy() - before == delta, move


@pytest.mark.parametrize("tabled", [True, False])
@pytest.mark.parametrize("moves", [{}, {"swaps": 1}, {"reversals": 1}, {"transports": 1}])
def test_fast_backends_track_the_recomputed_length_step_by_step(backend, moves, tabled):
    """With one candidate and no `stay` every draw is made, and tiny maps reach every end case."""
    method = ga.KMC(candidates=1, stay=False, **moves)
    models = [TourModel(ga.random_map(size, seed=size), True, tabled) for size in (4, 5, 6, 9)]
    batch = small_batch(models, method, seed=1, steps=400)
    ensemble, lengths = choose_backend(backend, Threads(1)).start(batch), set()
    for step in range(400):
        ensemble.advance(np.arange(8, dtype=np.int32), step, step + 1)
        tours, energies = ensemble.states(False, slice(None)), ensemble.energies(False)
        for model, rows in zip(models, batch.rows, strict=True):
            own = tours[rows, : model.size]
            assert (np.sort(own) == np.arange(model.size)).all()
            assert (model.distance(own, np.roll(own, 1, axis=1)).sum(axis=1) == energies[rows]).all()
        lengths.add(energies[-1])
    assert len(lengths) > 100


def test_near_moves_are_of_every_kind_and_join_near_neighbours():
    model = TourModel(ga.random_map(60, seed=1), False)
    tour, kinds = model.random_states(1, 0, range(1))[0], set()
    for step in range(20):
        for move in replica(model, tour).candidates(step)[0]:
            kinds.add((move.kind, bool(move.first and move.second)))
            if move.kind != NO_MOVE:
                moved = replica(model, tour)
                moved.apply(move)
                before, after = ({frozenset(e) for e in zip(t, np.roll(t, 1), strict=True)} for t in (tour, moved.tour))
                far = [
                    (a, b)
                    for a, b in after - before
                    if a not in model.neighbours[b, :, 0] and b not in model.neighbours[a, :, 0]
                ]
                assert len(far) <= 1  # Only the edge that closes the tour.
    assert kinds >= {
        (TURN_FIRST, False),
        (TURN_FIRST, True),
        (TURN_SECOND, True),
        (TURN_THIRD, True),
        (TURN_NONE, True),
    }


@pytest.mark.parametrize(
    ("method", "counts"),
    [
        (ga.KMC(moves="paper"), (16, 8, 8)),
        (ga.KMC(candidates=5, moves="paper"), (2, 2, 1)),
        (ga.KMC(swaps=0, candidates=10), (0, 5, 5)),
        (ga.KMC(reversals=25), (0, 25, 0)),
        (ga.KMC(swaps=3, transports=2), (3, 0, 2)),
        (ga.KMC(transports=2, candidates=10), (4, 4, 2)),
    ],
)
def test_the_papers_candidates_come_in_the_counts_asked_for(method, counts):
    moves, _ = replica(TourModel(ga.random_map(9, seed=1), True), range(9), method).candidates(0)
    assert tuple(sum(move.kind == kind for move in moves) for kind in (SWAP, TURN_FIRST, TURN_NONE)) == counts
