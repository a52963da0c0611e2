"""A run that starts from an earlier run's states has noise of its own, even under the same seed."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.jobs.solve.search_state import SearchState
from tests.support import bits

GLASSES = ga.edwards_anderson(3, 20, seed=1)
FREE = ga.Ising({}, fields=np.zeros(64))
HEAT_BATH = ga.Metropolis(acceptance="gibbs")


def swept(problems, start, method=HEAT_BATH, **options):
    """At infinite temperature, one sweep of the heat bath leaves no trace of the start."""
    options = {"schedule": 0.0, "steps": 1, "polish": False, "seed": 1, "backend": "cpu", **options}
    return np.array(ga.anneal(problems, method, start=start, **options).final_states, float)


@pytest.mark.parametrize(
    ("problems", "method"), [([FREE] * 4, HEAT_BATH), (GLASSES, ga.SharedMetropolis(acceptance="gibbs"))]
)
def test_a_chain_of_runs_with_one_seed_has_new_noise_each_time(problems, method):
    chain = [swept(problems, None, method, replicas=64)]
    for _ in range(3):
        chain.append(swept(problems, list(chain[-1]), method))
    overlaps = np.corrcoef([states.ravel() for states in chain]) - np.eye(4)
    assert np.abs(overlaps).max() < 0.06


def test_relax_forgets_the_states_of_an_anneal_at_the_exact_rate():
    """In a sweep, one spin of a pair takes after the other, which then takes after it. So C(t, 0) = tanh(β)^(2t)."""
    pairs = ga.Ising({(2 * pair, 2 * pair + 1): 1.0 for pair in range(200)})
    options = {"method": HEAT_BATH, "schedule": 0.5, "replicas": 64, "seed": 1, "backend": "cpu"}
    states = ga.anneal(pairs, steps=8, polish=False, **options).final_states
    found = ga.relax(pairs, times=[1, 2, 8], waiting_times=[0], start=states, **options).autocorrelation(0)
    assert found.mean == pytest.approx(np.tanh(0.5) ** (2 * np.array([1, 2, 8])), abs=0.025)


def test_a_first_state_that_stays_the_same_does_not_hold_the_others():
    first = swept([FREE] * 2, None, replicas=32)
    first[0, 0] = 1
    second = swept([FREE] * 2, list(first))
    second[0, 0] = 1
    third = swept([FREE] * 2, list(second))
    assert abs(np.mean(third * first)) < 0.08 > abs(np.mean(third * second))


@pytest.mark.parametrize("method", ["kmc", "metropolis", "shared-metropolis", ga.Exchange(fill=False)])
def test_a_replica_is_the_same_however_many_come_after_it(method):
    start = np.random.default_rng(1).choice([-1, 1], (20, 6, 27))
    options = {"schedule": [0.2, 0.4], "steps": 8, "method": method}
    whole = swept(GLASSES, [None, *start[1:]], **options)
    assert (swept(GLASSES[:11], [None, *start[1:11, :2]], **options) == whole[:11, :2]).all()
    assert (swept(GLASSES[:1], None, replicas=6, **options) == whole[:1]).all()


def test_replicas_of_one_start_stay_apart_and_a_table_of_it_is_the_same():
    states = swept(FREE, np.ones(64), replicas=5000)
    assert len(np.unique(states, axis=0)) == 5000
    assert (swept(FREE, np.ones((5000, 64))) == states).all()


@pytest.mark.parametrize("method", ["kmc", "metropolis", "shared-metropolis", "exchange", "population"])
def test_a_start_gives_the_same_bits_in_any_batch_and_on_any_backend(method, limit_batches):
    start = list(np.random.default_rng(1).choice([-1, 1], (3, 4, 27)))
    whole = ga.anneal(GLASSES[:3], method, start=start, schedule=[0.3, 0.6], steps=6, seed=1, backend="cpu")
    assert bits(ga.anneal(GLASSES[:3], backend="reference", **whole.settings)) == bits(whole)
    limit_batches(batch_replicas=2)
    assert bits(ga.anneal(GLASSES[:3], backend="cpu", **whole.settings)) == bits(whole)


def test_a_route_that_is_reported_from_another_stop_repeats_and_resumes(tmp_path):
    route = ga.random_map(30, seed=1).route(first=7)
    options = {"start": np.arange(30), "steps": 200, "replicas": 2, "polish": False, "seed": 1, "backend": "cpu"}
    whole = ga.anneal(route, **options)
    assert bits(ga.anneal(route, backend="cpu", **whole.settings)) == bits(whole)
    assert ga.anneal(route, time_limit=0, out=tmp_path / "run.npz", **options).stopped == "time-limit"
    assert bits(ga.resume(tmp_path / "run.npz", backend="cpu")) == bits(whole)


def test_the_parts_of_a_relaxation_from_states_merge_to_the_whole():
    start = list(np.random.default_rng(1).choice([-1, 1], (20, 2, 27)))
    options = {"schedule": 0.5, "steps": 4, "start": start, "seed": 1, "backend": "cpu"}
    merged = ga.merge([ga.relax(GLASSES, part=part, **options) for part in (range(11), range(11, 20))])
    assert (merged.per_sample["energy"] == ga.relax(GLASSES, **options).per_sample["energy"]).all()


def test_the_sampler_has_new_noise_for_its_own_samples():
    dimod = pytest.importorskip("dimod")
    from gpuanneal.ocean import AnnealingSampler

    bqm = dimod.BQM(dict.fromkeys(range(64), 0.0), {}, 0.0, "SPIN")
    options = {"beta_schedule_type": "custom", "beta_schedule": [0.0], "proposal_acceptance_criteria": "Gibbs"}
    chain = [AnnealingSampler().sample(bqm, num_reads=64, seed=1, **options)]
    for _ in range(2):
        chain.append(AnnealingSampler().sample(bqm, initial_states=chain[-1], seed=1, **options))
    assert np.abs(np.corrcoef([found.record.sample.ravel() for found in chain]) - np.eye(3)).max() < 0.06


@pytest.mark.parametrize("is_single", [True, False])
def test_a_search_from_an_answer_has_rounds_of_its_own_and_repeats(is_single, tmp_path, monkeypatch):
    def seeds_in(job, *arguments, **options):
        """The result, and the seeds of the rounds of its last problem."""
        seen = set()

        def noted(search, number):
            seen.update([seeds_of(search, number)] * (search.problem.size == glass.size))
            return seeds_of(search, number)

        monkeypatch.setattr(SearchState, "seeds_of", noted)
        return job(*arguments, backend="cpu", threads=1, **options), seen

    seeds_of = SearchState.seeds_of
    glass = ga.edwards_anderson(6, seed=1)[0]
    problems = glass if is_single else [GLASSES[0], glass]
    first, plain = seeds_in(ga.solve, problems, rounds=1, seed=1)
    start = first.problems[0].state if is_single else [None, first.problems[1].state]
    second, from_start = seeds_in(ga.solve, problems, rounds=1, seed=1, start=start)
    assert from_start and plain and from_start.isdisjoint(plain)
    again, repeated = seeds_in(ga.solve, problems, **second.settings)
    assert bits(again) == bits(second) and repeated == from_start
    with pytest.warns(RuntimeWarning, match="no whole round"):
        ga.solve(problems, total_time_limit=0, out=tmp_path / "run.npz", backend="cpu", **second.settings)
    assert seeds_in(ga.resume, tmp_path / "run.npz")[1] == from_start
