"""Small problems and comparisons that several tests use."""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpuanneal as ga

ROOT = Path(__file__).resolve().parents[1]


def all_spins(size):
    return np.array(list(itertools.product((-1, 1), repeat=size)))


def dense_ising(size, seed=0, scale=1.0):
    random = np.random.default_rng(seed)
    return ga.Ising(scale * np.triu(random.normal(size=(size, size)), 1), scale * random.normal(size=size))


def bits(result):
    """Everything in a result that a seed fixes."""
    arrays = ("best_values", "best_states", "final_values", "final_states", "trace")
    problems = [
        (p.stopped, p.steps, *(np.asarray(getattr(p, name)).tolist() for name in arrays)) for p in result.problems
    ]
    return repr((result.stopped, result.evaluations, problems))


def python(code, **options):
    """Run some code in a new interpreter."""
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, **options)
