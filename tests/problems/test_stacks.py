"""Many small problems in one call, and their files."""

import itertools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.spins.search import variable_elimination
from gpuanneal.storage import problems

POINTS = np.random.default_rng(1).random((5, 9, 2))
MATRICES = np.linalg.norm(POINTS[:, :, None] - POINTS[:, None], axis=-1)
ORDERS = np.array([(0, *rest) for rest in itertools.permutations(range(1, 9))])
SHORTEST = [matrix[ORDERS, np.roll(ORDERS, 1, axis=1)].sum(axis=1).min() for matrix in MATRICES]


class Tensor:
    def __array__(self, dtype=None, copy=None):
        return POINTS


@pytest.mark.parametrize("given", [POINTS, POINTS.tolist(), Tensor(), MATRICES], ids=lambda own: type(own).__name__)
def test_a_stack_of_maps_gives_a_row_for_each(given, proven_or_searched):
    maps = ga.TSP.from_batch(given)
    result = ga.solve(maps, seed=1)
    np.testing.assert_allclose(result.values, SHORTEST)
    assert result.states.shape == (5, 9) and maps[1:][2].name == result.problems[3].name == "map-3"


@pytest.mark.parametrize("size", [3, 13, 14, 15, 19])
def test_enumeration_finds_what_elimination_does(size, monkeypatch):
    qubos = ga.Ising.from_qubo_batch(np.random.default_rng(size).normal(size=(3, size, size)))
    enumerated = ga.solve(qubos)
    monkeypatch.setattr(variable_elimination, "MOST_ENUMERATED", 0)
    assert np.array_equal(enumerated.values, ga.solve(qubos).values) and enumerated.problems[0].optimal


def test_tabu_search_finds_the_proven_optimum(request):
    qubos = ga.Ising.from_qubo_batch(np.random.default_rng(1).normal(size=(20, 24, 24)), maximize=True)
    proven = ga.solve(qubos).values
    request.getfixturevalue("no_proofs")
    searched = ga.solve(qubos, rounds=1, seed=1)
    assert np.array_equal(searched.values, proven) and not searched.problems[0].optimal


def spoilt(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.TSP(POINTS), "TSP.from_batch"),
        (lambda: ga.TSP.from_matrix(MATRICES), "from_batch"),
        (lambda: ga.Ising.from_qubo(MATRICES), "from_qubo_batch"),
        (lambda: ga.TSP.from_batch(POINTS[0]), "three axes"),
        (lambda: ga.TSP.from_batch([POINTS[0], POINTS[1, :4]]), "differ in size"),
        (lambda: ga.TSP.from_batch(spoilt(POINTS, (3, 2, 1), np.nan)), r"points\[3\]: coordinates\[2, 1\] must be"),
        (lambda: ga.TSP.from_batch(spoilt(MATRICES, (4, 0, 1), -1)), r"points\[4\]: distances\[0, 1\] must be"),
        (lambda: ga.Ising.from_batch(spoilt(MATRICES, (2, 0, 1), 7)), r"couplings\[2\]: .* symmetric"),
        (lambda: ga.Ising.from_qubo_batch(spoilt(MATRICES, (1, 0, 1), np.inf)), r"matrices\[1\]"),
    ],
)
def test_a_bad_entry_is_named_by_its_place(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_stack_of_a_subclass_is_stored_as_one_of_its_parent():
    class Map(ga.TSP):
        pass

    class Magnet(ga.Ising):
        pass

    matrices = np.triu(np.arange(50.0).reshape(2, 5, 5), 1)
    stacks = [Map.from_batch(POINTS), Map.from_batch(matrices), Magnet.from_batch(matrices)]
    trees = [problems.to_tree(stack) for stack in [*stacks, Magnet.from_qubo_batch(matrices)]]
    assert [tree["stack"]["form"] for tree in trees] == ["points", "matrix", "ising", "qubo"]
    assert np.array_equal(problems.from_tree(trees[0])[1].coordinates, POINTS[1])


def test_a_written_set_is_read_back_with_its_tours(tmp_path):
    maps = ga.TSP.from_batch(POINTS)
    ga.write(maps, path := tmp_path / "set.txt", tours=np.tile(np.arange(9), (5, 1)))
    again = ga.read(path)
    assert np.array_equal([own.coordinates for own in again], POINTS)
    result = ga.solve(again, out=tmp_path / "run.npz")
    gaps = [best / own.value(range(9)) - 1 for best, own in zip(SHORTEST, maps, strict=True)]
    np.testing.assert_allclose([own.gap for own in result.problems], gaps)
    assert "5 better" in ga.load(tmp_path / "run.npz").summary()
    ga.write(maps, path)
    assert [own.known for own in ga.read(path)] == [None] * 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 0 1 1 2 output 1 2 1", "line 2: a map needs an x and a y"),
        ("0 0 1 1 2 x output 1 2 3 1", "line 2: 'x' is not a number"),
        ("0 0 1 1 2 2 output 1 2 2 1", "line 2: the tour misses city 3"),
        ("0 0 1 1 2 2 output 1 2", "line 2: the tour has 2 stops"),
    ],
)
def test_a_bad_line_is_named(line, message, tmp_path):
    (path := tmp_path / "set.txt").write_text(f"0 0 1 1 2 2 output 1 2 3 1\n{line}\n")
    with pytest.raises(ValueError, match=message):
        ga.read(path)


def test_stacks_in_numpys_files(tmp_path):
    np.save(tmp_path / "points.npy", POINTS.astype(np.float32))
    np.savez(tmp_path / "one.npz", MATRICES)
    np.savez_compressed(tmp_path / "two.npz", locs=POINTS, tours=np.tile(np.arange(9), (5, 1)), seed=1)
    for name in ("points.npy", "one.npz", "two.npz"):
        np.testing.assert_allclose(ga.solve(maps := ga.read(tmp_path / name)).values, SHORTEST, 1e-6)
    assert maps[0].known == maps[0].value(range(9))
    assert ga.read(tmp_path / "one.npz", "qubo", maximize=True)[4].value([1] * 9) == pytest.approx(MATRICES[4].sum())
    np.savez(tmp_path / "both.npz", a=POINTS, b=MATRICES)
    with pytest.raises(ValueError, match="exactly one array must have three axes"):
        ga.read(tmp_path / "both.npz")


def test_the_command_labels_a_set_and_resumes_it(run, tmp_path):
    np.save(tmp_path / "set.npy", POINTS)
    status, _, errors = run("solve set.npy --rounds 1 --total-time-limit 0 --threads 1 --out run.npz")
    assert status == 0 and "gpuanneal resume run.npz" in errors
    assert run("resume run.npz --maps set.txt")[0] == 0
    np.testing.assert_allclose([own.known for own in ga.read(tmp_path / "set.txt")], SHORTEST)
