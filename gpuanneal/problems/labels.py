"""The user's own names for variables and cities: their checks, and the spellings that count as one name."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

Labels = Sequence[Hashable]  # A range or a tuple.

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))


def checked_labels(labels: Any, size: int, distinct: bool = True) -> Labels:
    """Check that there are `size` labels, and return them. Consecutive integers become a range, to save memory."""
    if labels is None:
        return range(size)
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise TypeError(f"labels must be a list with a name for each, not {labels!r}")
    listed = (
        labels if isinstance(labels, range) else tuple(x.item() if isinstance(x, np.generic) else x for x in labels)
    )
    if len(listed) != size:
        raise ValueError(f"labels has {len(listed):,} entries, but the problem has {size:,}")
    if isinstance(listed, range) or not listed:
        return listed or range(0)
    if all(type(label) is int for label in listed) and listed == tuple(range(listed[0], listed[0] + size)):
        return range(listed[0], listed[0] + size)
    try:
        repeated, count = Counter(listed).most_common(1)[0]
    except TypeError as error:
        raise TypeError(f"labels must be hashable: {error}") from None
    if distinct and count > 1:
        raise ValueError(f"labels has {repeated!r} {count} times")
    return listed


def in_order(labels: Iterable[Hashable]) -> list[Hashable]:
    """Return `labels` as a list in their given order, or sorted if they are exactly the integers 0 to n - 1."""
    listed = list(labels)
    return list(range(len(listed))) if set(listed) == set(range(len(listed))) and _are_whole(listed) else listed


def _are_whole(labels: list[Hashable]) -> bool:
    return all(isinstance(label, int | np.integer) and not isinstance(label, bool) for label in labels)


def checked_columns(columns: object, size: int) -> dict[str, list[Any]]:
    """Check that a map's extra `columns`, as read from a run file, each have `size` entries, and return them."""
    if not (
        isinstance(columns, dict)
        and all(isinstance(column, list) and len(column) == size for column in columns.values())
    ):
        raise ValueError("the columns of a map must have an entry for each city")
    return columns


def plain(name: str) -> str:
    """Normalise `name` to NFC, remove its invisible characters, and collapse its white space."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def caseless(name: str) -> str:
    """Return a name without its letter case, the width of its letters, or a full stop at its end."""
    return unicodedata.normalize("NFKC", plain(name)).casefold().rstrip(".")


class Spellings:
    """A callable that maps each name to the first spelling of it that was seen."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        return self._first.setdefault(plain(name), name)
