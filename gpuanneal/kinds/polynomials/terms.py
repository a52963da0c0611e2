"""The terms of a polynomial, stored like the rows of a CSR matrix."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined
from gpuanneal.problems.labels import Labels, checked_labels

MAX_ORDER = 64  # A kernel keeps the spins of a term in one word.
MAX_MEMBERS = 200_000_000  # Of all terms together.
_LARGEST = 1e300


class Terms(NamedTuple):
    """Term t has the weight `weights[t]` and the sorted, nonempty variables `members[starts[t] : starts[t + 1]]`."""

    starts: NDArray[np.int64]
    members: NDArray[np.int32]
    weights: NDArray[np.float64]

    @classmethod
    def of(cls, weights: Mapping[tuple[int, ...], float]) -> Terms:
        """Make terms from `weights` keyed by sorted tuples of indices. Short ones come first, and zeros are dropped."""
        keys = sorted((key for key, weight in weights.items() if key and weight), key=lambda key: (len(key), key))
        members = np.fromiter(itertools.chain.from_iterable(keys), np.int32)
        return cls(np.cumsum([0, *map(len, keys)]), members, np.array([weights[key] for key in keys], np.float64))

    @classmethod
    def of_table(cls, members: NDArray[np.integer], weights: NDArray[np.float64]) -> Terms:
        """Make terms of one order from a row of `members` for each. Terms with the same variables add."""
        distinct, places = np.unique(np.sort(members, axis=1), axis=0, return_inverse=True)
        totals = np.bincount(places.ravel(), weights, len(distinct))
        kept = distinct[totals != 0]
        return cls(np.arange(len(kept) + 1) * members.shape[1], kept.astype(np.int32).ravel(), totals[totals != 0])

    @property
    def orders(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    def owners(self) -> NDArray[np.int64]:
        """Return the term number of each entry of `members`."""
        return np.repeat(np.arange(len(self.weights)), self.orders)

    def listed(self) -> Iterator[tuple[list[int], float]]:
        members = self.members.tolist()
        for (start, stop), weight in zip(itertools.pairwise(self.starts.tolist()), self.weights.tolist(), strict=True):
            yield members[start:stop], weight

    def check(self, size: int, constant: float) -> None:
        """Refuse arrays that compiled code could not trust, and weights whose sum could overflow."""
        starts, members, weights = self
        fits: Any = starts.ndim == members.ndim == weights.ndim == 1 and len(starts) == len(weights) + 1
        fits = fits and starts[0] == 0 and starts[-1] == len(members)
        fits = (
            fits
            and ((self.orders > 0) & (self.orders <= MAX_ORDER)).all()
            and ((members >= 0) & (members < size)).all()
        )
        if not (fits and (np.diff(self.owners() * size + members) > 0).all()):
            raise ValueError("the terms are not sorted lists of the variables")
        with np.errstate(over="ignore"):
            if not np.abs(weights).sum() + abs(constant) < _LARGEST:
                raise ValueError(f"the weights' sizes must add up to less than {_LARGEST:g}")


def check_count(size: int, members: int) -> None:
    """Refuse to make a polynomial that is too large."""
    limits.check_spins(size, 0)
    if members > MAX_MEMBERS:
        raise ValueError(f"the terms have {members:,} variables in all, and the limit is {MAX_MEMBERS:,}")
    limits.check_memory(f"terms with {members:,} variables in all", 64 * members)


class TermList:
    """Terms being collected under the user's names. A repeated variable reduces by s² = 1, or for bits x² = x."""

    def __init__(self, is_binary: bool) -> None:
        self._is_binary = is_binary
        self._names: dict[Hashable, None] = {}
        self._weights: dict[frozenset[Hashable], list[float]] = {}

    def add(self, key: Iterable[Hashable], weight: float) -> None:
        counts = Counter(key)
        self._names.update(dict.fromkeys(counts))
        names = frozenset(name for name, count in counts.items() if self._is_binary or count % 2)
        if len(names) > MAX_ORDER:
            raise ValueError(f"the term {_shown(key)} has {len(names):,} variables, and the limit is {MAX_ORDER}")
        if not (type(weight) in (int, float) and abs(weight) < _LARGEST):
            weight = checks.real(f"the weight of {_shown(key)}", weight)
        self._weights.setdefault(names, []).append(weight)

    def finished(self, labels: Any = None) -> tuple[Terms, float, Labels]:
        """Return the terms, the constant and the labels.

        Without `labels`, variables that are all integers from 0 are indices, and other names are in order of first use.
        """
        are_places = all(
            isinstance(name, int | np.integer) and not isinstance(name, bool) and name >= 0 for name in self._names
        )
        if labels is None and are_places:
            check_count(size := int(max(self._names, default=-1)) + 1, 0)  # type: ignore[call-overload, type-var]
            labels = range(size)
        labels = list(self._names) if labels is None else labels if hasattr(labels, "__len__") else list(labels)
        labels = checked_labels(labels, len(labels))
        check_count(len(labels), sum(map(len, self._weights)))
        places = {} if labels == range(len(labels)) else {label: place for place, label in enumerate(labels)}
        if not self._names.keys() <= places.keys():
            for name in (name for name in self._names if not are_places or name not in range(len(labels))):
                if name not in places or are_places:
                    raise ValueError(f"a term has the variable {name!r}, which is not among the labels")
            places = {name: int(name) for name in self._names}  # type: ignore[call-overload]
        try:
            totals = {
                tuple(sorted(map(places.__getitem__, key))): math.fsum(parts) for key, parts in self._weights.items()
            }
        except OverflowError:
            raise ValueError(f"the weights' sizes must add up to less than {_LARGEST:g}") from None
        return Terms.of(totals), totals.get((), 0.0), labels


def _shown(key: Iterable[Hashable]) -> str:
    text = repr(tuple(key))
    return text if len(text) <= 60 else text[:56] + "...)"


@inlined
def product_of(terms: Terms, term: int, spins: Spins, is_binary: int, left_out: int) -> int:
    """Multiply the variables of a `term`, as bits if `is_binary`, and leave out the one at the site `left_out`."""
    product = 1
    for place in range(terms.starts[term], terms.starts[term + 1]):
        site = terms.members[place]
        if site != left_out:
            product *= (spins[site] + is_binary) >> is_binary
    return product
