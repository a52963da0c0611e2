"""Short runs with every setting given, and generated problems, as digests. Only public names are used."""

import functools
import hashlib

import numpy as np

import gpuanneal as ga

SWEEP = ga.Metropolis(acceptance="hesitant", order="colour")
TILTED = ga.KMC(30.0, 6, True, moves="near")
BALANCED = ga.BalancedKMC(1.0, 5, False)
SPIN_METHODS = {
    "kmc": TILTED,
    "kmc with no stay": ga.KMC(0.0, 33, False, moves="near"),
    "balanced-kmc": BALANCED,
    "metropolis": SWEEP,
    "metropolis, plain": ga.Metropolis(acceptance="plain", order="colour"),
    "metropolis, gibbs in random order": ga.Metropolis(acceptance="gibbs", order="random"),
    "exchange": ga.Exchange(SWEEP, fill=False, interval=2, houdayer=False),
    "exchange with houdayer": ga.Exchange(SWEEP, fill=False, interval=3, houdayer=True),
    "exchange around kmc": ga.Exchange(TILTED, fill=False, interval=4, houdayer=False),
    "population": ga.Population(SWEEP, fill=False),
    "population, filled": ga.Population(SWEEP, fill=True),
    "population around balanced-kmc": ga.Population(BALANCED, fill=False),
}
ANNEAL_ONLY = {
    "full-kmc": ga.FullKMC(2.0, 4, True, reversals=1, transports=3),
    "exchange, filled": ga.Exchange(SWEEP, fill=True, interval=2, houdayer=False),
}
GROUPED_METHODS = {
    "multispin": ("bimodal", ga.Multispin()),
    "exchange around multispin": ("bimodal", ga.Exchange(ga.Multispin(), fill=False, interval=2, houdayer=False)),
    "multispin with houdayer": ("bimodal", ga.Exchange(ga.Multispin(), fill=False, interval=3, houdayer=True)),
    "shared-metropolis": ("gaussian", ga.SharedMetropolis()),
    "exchange around shared-metropolis": (
        "gaussian",
        ga.Exchange(ga.SharedMetropolis(), fill=False, interval=2, houdayer=True),
    ),
}
TOUR_METHODS = {
    "kmc": TILTED,
    "kmc with the paper's moves": ga.KMC(1000.0, 9, False, moves="paper", swaps=4, reversals=3, transports=2),
    "full-kmc": ANNEAL_ONLY["full-kmc"],
}
OF_PROBLEMS = ("best_values", "best_states", "final_values", "final_states", "betas", "trace", "times")
OF_METHODS = ("time_averages", "trace_times", "swap_rates", "round_trips", "free_energy", "families")


def digest(values):
    return hashlib.sha256(repr(np.asarray(values).tolist()).encode()).hexdigest()[:12]


def glasses(couplings):
    return ga.edwards_anderson(4, 3, dim=2, field=0.25 * (couplings == "gaussian"), couplings=couplings, seed=11)


def spin_problems():
    matrix = ga.edwards_anderson(6, seed=12)[0].couplings[:400].reshape(20, 20)
    return [*glasses("gaussian"), *glasses("bimodal"), ga.Ising.from_qubo(matrix)]


def maps():
    plane = ga.random_map(30, seed=13)
    table = np.abs(plane.coordinates[:12, None] - plane.coordinates[:12]).sum(axis=2)
    return [plane, ga.TSP(160 * plane.coordinates - 80, metric="geo"), ga.TSP.from_matrix(table)]


def routes():
    """One-way distances, missing roads, an open path with both its ends, and a fixed edge."""
    plane = ga.random_map(14, seed=14)
    one_way = np.rint(100 * ga.random_map(72, seed=15).coordinates.reshape(12, 12)) + 1
    gaps = np.where((one_way + one_way.T) % 5 == 0, np.inf, one_way + one_way.T)
    tables = [ga.TSP.from_matrix(one_way), ga.TSP.from_matrix(gaps), ga.TSP.from_matrix(one_way).route(open=True)]
    return [*tables, plane.route(first=2, last=5), plane.route(fixed=[(1, 7)])]


def constrained_models():
    """A knapsack, an assignment, whole numbers under a soft row, and an independent set with rows of fractions."""
    numbers = np.rint(20 * ga.random_map(200, seed=16).coordinates.ravel()) + 1
    square = numbers[:256].reshape(16, 16)
    sides = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    ring = np.eye(9) + np.roll(np.eye(9), 1, axis=1)
    return [
        ga.Constrained(numbers[:16], np.triu(square, 1), rows=[numbers[16:32]], upper=70, maximize=True),
        ga.Constrained(numbers[:16], square, rows=sides, lower=1, upper=1),
        ga.Constrained(-numbers[:5], np.eye(5), rows=square[:2, :5], upper=90, weights=[np.inf, 2], bounds=(-2, 9)),
        ga.Constrained(numbers[:9], rows=np.vstack([ring, numbers[:9] / 7]), upper=[1] * 9 + [4.5], maximize=True),
    ]


def annealed(problems, method, backend):
    schedule = ga.Schedule("geometric", (0.25, 3.0), 5)
    options = {"replicas": 4, "steps": 40, "seed": 2**40 + 5, "polish": True, "trace": True, "backend": backend}
    result = ga.anneal(problems(), method, schedule=schedule, **options)
    digests = {"evaluations": result.evaluations}
    for name in (*OF_PROBLEMS, *OF_METHODS):
        if getattr(result.problems[0], name) is not None:
            digests[name] = digest([digest(getattr(problem, name)) for problem in result.problems])
    return digests


def averaged(couplings, method, backend):
    run = ga.average(glasses(couplings), [1.0, 2.5, 1.5], method, replicas=4, steps=600, seed=7, backend=backend)
    digests = {name: digest(getattr(run, name)) for name in ("betas", "swap_rates", "round_trips", "evaluations")}
    digests |= {f"per_sample {name}": digest(values) for name, values in run.per_sample.items()}
    estimates = {**run.observables, "P(q)": run.overlap_distribution}
    estimates |= {f"history {name}": estimate for name, estimate in run.history.items()}
    return digests | {name: digest([estimate.mean, estimate.error]) for name, estimate in estimates.items()}


def generated(_):
    digests = {"map": digest(ga.random_map(50, seed=3).coordinates)}
    for size, dim in ((2, 3), (5, 2), (4, 3), (3, 4)):
        for couplings in ("gaussian", "bimodal"):
            sample = ga.edwards_anderson(size, 40, dim=dim, field=0.5, couplings=couplings, seed=2**63 + 1)[37]
            parts = [digest(sample.edges), digest(sample.couplings), digest(sample.fields), sample.name]
            digests[f"{couplings} {size}^{dim}"] = digest(parts)
    return digests


def generated_by_spin_glass(_):
    recipes = {
        "biased and diluted": {"size": 4, "bias": 0.7, "dilution": 0.2},
        "open, in random fields": {"size": 5, "dim": 2, "boundaries": "open", "random_field": 0.5},
        "antiperiodic": {"size": 3, "boundaries": "antiperiodic"},
        "sk": {"size": 12, "graph": "sk"},
        "regular": {"size": 20, "graph": "regular", "degree": 3},
        "viana-bray": {"size": 20, "graph": "viana-bray", "degree": 2.5},
    }
    samples = {name: ga.spin_glass(samples=9, seed=2**63 + 1, **recipe)[7] for name, recipe in recipes.items()}
    return {
        name: digest([digest(sample.edges), digest(sample.couplings), digest(sample.fields), sample.name])
        for name, sample in samples.items()
    }


def studied(backend):
    sets = [ga.spin_glass(side, 40, couplings="bimodal", seed=17) for side in (3, 4)]
    method = GROUPED_METHODS["exchange around multispin"][1]
    runs = ga.study(sets, [1.0, 2.0], method, replicas=2, steps=256, seed=7, backend=backend)
    return {f"{run.side} {name}": digest(values) for run in runs for name, values in run.per_sample.items()}


def cases():
    """Functions that take the name of a backend, and return digests by name."""
    found = {"generated problems": generated}
    for name, method in {**SPIN_METHODS, **ANNEAL_ONLY}.items():
        found[f"anneal spins: {name}"] = functools.partial(annealed, spin_problems, method)
    for name, method in TOUR_METHODS.items():
        found[f"anneal tours: {name}"] = functools.partial(annealed, maps, method)
    for name, method in SPIN_METHODS.items():
        found[f"average gaussian: {name}"] = functools.partial(averaged, "gaussian", method)
    for name in ("metropolis", "exchange"):
        found[f"average bimodal: {name}"] = functools.partial(averaged, "bimodal", SPIN_METHODS[name])
    for name, (couplings, method) in GROUPED_METHODS.items():
        found[f"anneal samples: {name}"] = functools.partial(annealed, functools.partial(glasses, couplings), method)
        found[f"average samples: {name}"] = functools.partial(averaged, couplings, method)
    for name in ("kmc", "kmc with the paper's moves"):
        found[f"anneal routes: {name}"] = functools.partial(annealed, routes, TOUR_METHODS[name])
    for name in ("kmc", "kmc with no stay"):
        found[f"anneal constrained: {name}"] = functools.partial(annealed, constrained_models, SPIN_METHODS[name])
    return found | {"spin_glass": generated_by_spin_glass, "study": studied}
