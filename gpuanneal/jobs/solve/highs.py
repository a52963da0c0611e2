"""A linear model as HiGHS takes it, and the small cores in which it finds good states soonest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.constrained.problem import Constrained

_FEWEST_FOR_CORES = 1000  # Variables. A smaller model is quick as a whole.
_CORE_SHARES = (0.1, 0.2, 0.4)  # Of the variables.
_ZERO_COST = 1e-7


def solver_for(problem: Constrained, **options: Any) -> Any:
    """A quiet solver on one thread that holds the problem, or None if HiGHS refuses that."""
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(option, value)
    return None if solver.passModel(_model_of(problem)) == highspy.HighsStatus.kError else solver


def has_cores(problem: Constrained) -> bool:
    """Whether `problem` has `_FEWEST_FOR_CORES` variables, and at least two for each row.

    Half or more of them then lie at a bound in the relaxation.
    """
    return problem.size >= max(_FEWEST_FOR_CORES, 2 * len(problem._rows.lower))


def outside_cores(relaxed: Any, size: int) -> Iterator[tuple[NDArray[np.int32], NDArray[np.float64]]]:
    """For growing cores, the variables outside it and their values in the `relaxed` solution.

    A core has the variables with the least reduced costs. The others seldom leave their bounds in a good state.
    """
    costs, values = np.abs(relaxed.col_dual[:size]), np.rint(relaxed.col_value[:size])
    for limit in np.unique(np.quantile(costs, _CORE_SHARES).clip(_ZERO_COST)):
        fixed = np.flatnonzero(costs > limit).astype(np.int32)
        if 2 * len(fixed) >= size:
            yield fixed, values[fixed]


def _model_of(problem: Constrained) -> Any:
    """The model to minimise. A soft row has two real columns, for its excess on each side."""
    import highspy
    from scipy import sparse

    rows, encoding = problem._rows, problem._encoding
    soft = np.flatnonzero(~rows.is_hard)
    slack = sparse.csr_array((np.ones(len(soft)), (soft, np.arange(len(soft)))), (len(rows.lower), len(soft)))
    matrix = sparse.hstack([rows.matrix(problem.size), slack, -slack], format="csc")
    model: Any = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.offset_ = problem._sign * problem._constant
    model.col_cost_ = np.concatenate([problem._sign * problem._linear, rows.weights[soft], rows.weights[soft]])
    model.col_lower_ = np.append(encoding.least, np.zeros(2 * len(soft)))
    model.col_upper_ = np.append(encoding.most, np.full(2 * len(soft), np.inf))
    model.row_lower_, model.row_upper_ = rows.lower.copy(), rows.upper.copy()
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = highspy.HighsVarType
    model.integrality_ = [kinds.kInteger] * problem.size + [kinds.kContinuous] * (2 * len(soft))
    return model
