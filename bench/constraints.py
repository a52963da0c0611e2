"""`solve` on models with constraints, binary or with whole numbers. The peers need the extra `rivals`.

GPUANNEAL_RELEASE=../release python -m bench.constraints [--repeats 5] [NAME ...]
"""

from __future__ import annotations

import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator

import numpy as np

import gpuanneal as ga
from bench import model_peers
from bench.common import DATA, Benchmarks, Row, output_of, peer, release
from bench.models import (
    FAMILIES,
    SMALL,
    Case,
    cases,
    colouring,
    generalised_assignment,
    independent_set,
    knapsack,
    portfolio,
)
from gpuanneal.kinds.constrained.choice_model import ChoiceModel

benchmark = Benchmarks()
SECONDS = 5  # The time limit for a model with whole numbers.


def in_words(gaps: list[float]) -> str:
    finite = [gap for gap in gaps if np.isfinite(gap)]
    worst = f", worst {max(finite):.2%}" if finite and max(finite) > 0 else ""
    lost = f", {len(gaps) - len(finite)} with no answer" * (len(finite) < len(gaps))
    return f"{sum(gap <= 0 for gap in gaps)} of {len(gaps)}{worst}{lost}"


def ours(cases: list[Case], seconds: float, repeats: int) -> str:
    """Solve each case, and describe the gaps and times. A run stops at the known value, which does not steer it."""
    gaps, times = [], []
    for case in cases:
        limits = {"target": case.known, "time_limit": seconds, "mip": False}
        runs = [ga.solve(case.problem, **limits, seed=seed) for seed in range(repeats)]
        gaps += [case.gap(run.problems[0].best) for run in runs]
        times.append(statistics.median(run.seconds if run.stopped == "target" else np.inf for run in runs))
    reached = [time for time in times if np.isfinite(time)]
    missed = [case.problem.name for case, time in zip(cases, times, strict=True) if np.isinf(time)]
    if not reached:
        return in_words(gaps)
    span = "–".join(dict.fromkeys(f"{end(reached):.2f}" for end in (min, max)))
    return f"{in_words(gaps)}; in {span} s" + f", but for {', '.join(missed)}" * bool(missed)


@benchmark
def families(repeats: int) -> Iterator[Row]:
    """Count the runs that reach the best known value, and give the range of the instances' median times."""
    for name, (make, seconds) in FAMILIES.items():
        yield Row(f"{name}, {seconds} s", ours(make(), seconds, repeats))


def cp_sat_gap(case: Case, seconds: float) -> float:
    """Return CP-SAT's gap at the best of its settings, in hindsight."""
    assert isinstance(case.problem, ga.Constrained)
    gap = np.inf
    for settings in model_peers.CP_SAT_SETTINGS:
        if gap > 0:
            gap = min(gap, case.gap(model_peers.cp_sat(case.problem, seconds, settings)[0]))
    return gap


@benchmark
def peers(_: int) -> Iterator[Row]:
    """Run each peer once on each instance, for the family's whole limit."""
    for name, (make, seconds) in FAMILIES.items():
        gaps: dict[str, list[float]] = {}
        for case in make():
            models = model_peers.penalty_models(problem := case.problem)
            for method, is_tabu in (("annealing", False), ("tabu search", True)):
                value = model_peers.dwave_best(problem, models, seconds, is_tabu)
                gaps.setdefault(f"{method}, {peer('dwave-samplers')}", []).append(case.gap(value))
            if isinstance(problem, ga.Constrained) and len(problem.core.pairs.values) <= model_peers.MOST_PRODUCTS:
                gaps.setdefault(f"CP-SAT, {peer('ortools')}", []).append(cp_sat_gap(case, seconds))
        for other, own in gaps.items():
            yield Row(f"{name}, {seconds} s", "", other, in_words(own))


@benchmark
def mixed_rows(repeats: int) -> Iterator[Row]:
    """Solve generalised assignments, and compare with CP-SAT's proven optima."""
    for jobs, agents in ((40, 5), (100, 5), (100, 10)):
        problem = generalised_assignment(jobs, agents, seed=1)
        began = time.perf_counter()
        optimum, is_proven = model_peers.cp_sat(problem, 30, model_peers.CP_SAT_SETTINGS[0])
        theirs = f"{'proven' if is_proven else 'not proven'} in {time.perf_counter() - began:.2f} s"
        assert optimum is not None
        own = ours([Case(problem, optimum)], 2, repeats)
        yield Row(f"{jobs} jobs for {agents} agents, 2 s", own, f"CP-SAT, {peer('ortools')}", theirs)


@benchmark
def tilt(_: int) -> Iterator[Row]:
    """Measure the mean gap of 32 anneals with equal counts of candidates, at the best of five temperatures."""
    cases = {
        "tai20a": Case(ga.read(DATA / "qap/tai20a.dat"), 703482),
        "jeu_200_100_1": Case(knapsack(DATA / "knapsack/jeu_200_100_1.txt"), 937149),
        "C500-9": Case(independent_set(DATA / "independent-set/C500-9.gph"), 57),
    }

    def gap(case: Case, method: ga.KMC) -> str:
        assert isinstance(case.problem, ga.Constrained)
        assert method.candidates
        first = ChoiceModel(case.problem).default_betas(1)[0]
        schedules = [ga.Schedule("geometric", (level * first, 2 * level * first)) for level in (0.9, 1.3, 2, 4, 16)]
        steps = 500_000 // method.candidates
        runs = [ga.anneal(case.problem, method, schedule=own, steps=steps, replicas=32, seed=1) for own in schedules]
        gaps = [np.mean([case.gap(value) for value in run.problems[0].best_values]) for run in runs]
        return f"{min(gaps):.3%} in {statistics.median(run.seconds for run in runs):.2f} s"

    for name, case in cases.items():
        own = gap(case, ga.KMC())
        for other, method in (("λ = 0", ga.KMC(lam=0)), ("K = 1", ga.KMC(candidates=1))):
            yield Row(f"{name}, λ = 1000 and K = 32", own, other, gap(case, method))


def answer_in_words(result: ga.Result) -> str:
    answer = result.problems[0]
    if answer.best is None:
        return "none feasible"
    return f"{answer.best:.10g} after {answer.history[-1, 0]:.2g} s, by {answer.found_by}" + ", proven" * answer.optimal


@benchmark
def small_integers(repeats: int) -> Iterator[Row]:
    for name, optimum in SMALL.items():
        problem = ga.read(DATA.parent / "cases" / f"{name}.lp")
        runs = [ga.solve(problem, time_limit=1, target=optimum, mip=False, seed=seed) for seed in range(repeats)]
        hits, seconds = sum(run.values[0] == optimum for run in runs), statistics.median(run.seconds for run in runs)
        yield Row(f"{name}, no MIP, 1 s", f"{hits} of {repeats}, median {seconds:.2g} s")
    shop = ga.read(DATA.parent / "cases" / "shop6.lp")
    for mip in (True, False):
        yield Row(
            "shop6" + ", no MIP" * (not mip), answer_in_words(ga.solve(shop, time_limit=SECONDS, mip=mip, seed=1))
        )


@benchmark
def integers(_: int) -> Iterator[Row]:
    import networkx

    graph = networkx.gnp_random_graph(70, 0.5, seed=1)
    greedy = len(set(networkx.greedy_color(graph, "DSATUR").values()))
    problems = {f"portfolio of {size}": portfolio(size, 1) for size in (20, 60, 200)}
    problems[f"colouring of 70 nodes, DSATUR {greedy}"] = colouring(list(graph.edges), 70, 20)
    for what, problem in problems.items():
        ours = ga.solve(problem, time_limit=SECONDS, mip=False, seed=1)
        theirs = "{:.10g} after {:.2g} s".format(*model_peers.cp_sat_on_integers(problem, SECONDS))
        yield Row(f"{what}, no MIP", answer_in_words(ours), peer("ortools"), theirs)


@benchmark
def linear(_: int) -> Iterator[Row]:
    """Compare with HiGHS alone, and with a release, which gets LP files since it may not read MPS."""
    checkout, name = release()
    makers = {
        f"generalised_assignment({n}, {m}, 1)": generalised_assignment(n, m, 1) for n, m in ((100, 10), (200, 20))
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in cases("miplib/*"):
            ga.write(case.problem, path := f"{folder}/{case.problem.name}.lp")
            makers[f"ga.read({path!r})"] = case.problem
        for maker, problem in makers.items():
            ours = ga.solve(problem, time_limit=SECONDS, seed=1)
            code = "import gpuanneal as ga; from bench.models import generalised_assignment; "
            code += f"print(ga.solve({maker}, time_limit={SECONDS}, seed=1).problems[0].best)"
            alone = model_peers.highs_alone(problem, SECONDS)
            theirs = f"{alone:.10g}; {output_of(code, checkout).strip()}"
            yield Row(problem.name, answer_in_words(ours), f"HiGHS on one core; {name}", theirs)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=5)
