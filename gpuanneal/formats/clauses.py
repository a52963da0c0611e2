"""DIMACS CNF, and WCNF with or without a header. Each clause becomes a constraint: at least one literal is true."""

from __future__ import annotations

import math
import re

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats.cells import Block
from gpuanneal.formats.numerals import EXACT_BELOW, whole_number
from gpuanneal.formats.text import COMMENT_MARKS, Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained

PROGRAM_LINE = re.compile(r"^[ \t]*p[ \t]+(w?cnf)\b(.*)", re.IGNORECASE | re.MULTILINE)
_HARD = "-7e77"  # In place of `h`, so that every word is a number.
_LONG_INTEGER = re.compile(r"(?<!\S)\d{16,99}(?!\S)")
_REMARK_IN_A_CLAUSE = re.compile(r"(?m)^[^#%/\n]*(?:[1-9]0*|^h)[ \t]*((?:#|%|//)\S*)")  # A remark may follow its 0.
_CONVENTION = "clauses over variables from 1; minimise the weight of those left unsatisfied"


def parse(text: Text, format: str) -> tuple[Constrained, str]:
    """Read a "cnf" or "wcnf" file, and return the problem and a note for the user on how it was interpreted."""
    from scipy import sparse

    program = PROGRAM_LINE.search(text.content)
    size, promised, top = _header(text, program, format)
    body = re.split(r"(?m)^%[ \t]*$", text.content)[0] if program else text.content  # SATLIB's files end at a `%`.
    body = re.sub(r"(?im)^[ \t]*(c.*|p[ \t]+w?cnf.*)", "", body)  # Every line keeps its number.
    if cut := _REMARK_IN_A_CLAUSE.search(body) if any(mark in body for mark in COMMENT_MARKS) else None:
        raise Text(text.source, body).error(cut.start(), f"{quoted(cut[1])} is not a number")
    if EXACT_BELOW < top < np.inf:
        body = _LONG_INTEGER.sub(lambda weight: _on_its_side(int(weight[0]), top), body)
    block = Block(Text(text.source, re.sub(r"(?m)^[ \t]*h(?=\s)", _HARD, body)), any_length=True)
    numbers = block.numbers()

    def error_at(position: int, cause: str) -> ValueError:
        return block.text.error(block.place_of_number(position), cause)

    is_weighted = format == "wcnf"
    ends = _clause_ends(numbers, is_weighted)
    if len(numbers) and (not len(ends) or ends[-1] != len(numbers) - 1):
        if promised != len(ends) + 1:
            raise error_at(len(numbers), "the last clause does not end in 0")
        ends = np.append(ends, len(numbers))
    if promised not in (None, len(ends)):
        raise error_at(len(numbers), f"the header promises {promised} clauses, but the file has {len(ends)}")
    firsts = np.append(0, ends + 1)[: len(ends)]
    weights = numbers[firsts] if is_weighted else np.ones(len(ends))
    is_hard = (weights == float(_HARD)) | (weights >= float(top))
    for clause in np.flatnonzero((weights < 0) & ~is_hard)[:1]:
        raise error_at(firsts[clause], f"a weight must be at least 0, not {weights[clause]:.15g}")
    if weights[~is_hard].sum() >= EXACT_BELOW:
        cause = (
            "the soft weights add up to 2^53 or more, which a float cannot hold; scale them, or make the largest hard"
        )
        raise error_at(firsts[np.where(is_hard, 0, weights).argmax()], cause)
    is_literal = numbers != 0
    is_literal[firsts[: len(firsts) * is_weighted]] = False
    most = limits.MAX_SIZE if size is None else size
    for place in np.flatnonzero(is_literal & ((np.abs(numbers) > most) | (numbers % 1 != 0)))[:1]:
        raise error_at(place, f"a literal must be a whole number of size 1 to {most}")
    literals = numbers[is_literal].astype(np.int64)
    size = int(np.abs(literals).max(initial=0)) if size is None else size
    if not size and not program:
        raise error_at(0, "the file holds no clauses")
    _check_size(text, size, len(literals))
    owners = np.searchsorted(ends, np.flatnonzero(is_literal))
    problem = Constrained(
        np.zeros(size),
        rows=sparse.coo_array((np.sign(literals), (owners, np.abs(literals) - 1)), (len(ends), size)),
        lower=1 - np.bincount(owners, literals < 0, len(ends)),
        weights=np.where(is_hard, np.inf, weights),
        name=text.source.name,
        labels=range(1, size + 1),
        row_labels=range(1, len(ends) + 1),
    )
    return problem, _CONVENTION + f", and keep the {is_hard.sum():,} hard ones" * bool(is_hard.any())


def _on_its_side(weight: int, top: float) -> str:
    """Format a clause's `weight` as a float, on the same side of the hard-clause threshold `top` as the integer.

    Rounding alone could turn a large soft weight into a hard one.
    """
    return repr(float(weight) if weight >= top else min(float(weight), math.nextafter(top, 0)))


def _header(text: Text, program: re.Match[str] | None, format: str) -> tuple[int | None, int | None, float]:
    """Return the numbers of variables and clauses in the `p` line, and the weight from which a clause is hard.

    The newer WCNF has no such line, and gives None for both numbers.
    """
    if program is None and format == "wcnf":
        return None, None, np.inf
    counts = [whole_number(word) for word in program[2].split()] if program and program[1].lower() == format else []
    if None in counts or not 2 <= len(counts) <= 2 + (format == "wcnf"):
        raise text.error(program.start() if program else 0, f"expected `p {format} variables clauses`")
    _check_size(text, counts[0] or 0, counts[1] or 0)
    return counts[0], counts[1], counts[2] or 0 if len(counts) > 2 else np.inf


def _check_size(text: Text, size: int, entries: int) -> None:
    with text.source.locating_errors():
        limits.check_spins(size, entries)
        limits.check_memory(f"{size:,} variables", 200 * size)


def _clause_ends(numbers: NDArray[np.float64], is_weighted: bool) -> NDArray[np.int64]:
    """Return the indices of the zeros that end clauses. In WCNF, a zero straight after one of those is a weight."""
    zeros = np.flatnonzero(numbers == 0)
    if not is_weighted:
        return zeros
    zeros = np.append(-1, zeros)
    run_starts = np.maximum.accumulate(np.where(np.diff(zeros, prepend=-3) > 1, zeros, -1))
    ends: NDArray[np.int64] = zeros[(zeros - run_starts) % 2 == 0][1:]
    return ends
