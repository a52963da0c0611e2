"""Running means and standard errors, which need no storage for the rows that were added."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.arrays import Floats
from gpuanneal.engine.snapshot import inconsistent
from gpuanneal.native.sums import add_offsets
from gpuanneal.results.statistics import Estimate, Groups, grouped_variance, total
from gpuanneal.storage.tree import Tree
from gpuanneal.streams import BLOCK_GROUPS


class Running:
    """The running mean and standard error of observations (rows), which are numbers or arrays of one shape.

    They count as independent unless they are added with the correlated groups that they belong to.
    """

    def __init__(self) -> None:
        self.count = 0
        self._origin: Any = 0.0  # The first row. The rest are measured from it, so that no digits cancel.
        self._sum: Any = 0.0
        self._squares: Any = 0.0
        self._groups: GroupMeans | None = None

    def to_tree(self) -> Tree:
        """Return the state under its keys in a run file."""
        arrays = {"origin": self._origin, "sum": self._sum, "squares": self._squares}
        tree = {"count": self.count, **{key: np.array(value) for key, value in arrays.items()}}
        return tree if self._groups is None else {**tree, "groups": self._groups.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Running:
        running = cls()
        running.count = tree["count"]
        running._origin = tree["origin"]
        running._sum = tree["sum"]
        running._squares = tree["squares"]
        running._groups = GroupMeans.from_tree(tree["groups"]) if "groups" in tree else None
        return running

    def add(
        self, rows: NDArray[np.floating | np.integer | np.bool_], groups: Groups | None = None, group_rows: int = 0
    ) -> None:
        """Accumulate `rows`, each of which is one observation, into the running mean and standard error.

        If some are correlated because they share random numbers, `groups` has the number of each one's group, and
        `group_rows` is the number of observations in a complete group.
        """
        self._start(rows[0])
        self._sum, self._squares = (np.array(sums, np.float64, order="C") for sums in (self._sum, self._squares))
        flat = np.ascontiguousarray(rows, np.float64).reshape(len(rows), self._sum.size)
        add_offsets(self._sum.reshape(-1), self._squares.reshape(-1), np.ravel(self._origin).astype(np.float64), flat)
        self.count += len(rows)
        if groups is not None:
            self._groups = self._groups or GroupMeans(group_rows)
            # Groups are whole where a block of samples ends, and whole groups are far quicker to add.
            whole = len(rows) - len(rows) % (group_rows * BLOCK_GROUPS)
            for part in (slice(whole), slice(whole, None)):
                self._groups.add(groups[part], np.ones(len(rows), np.int64)[part], rows[part])

    def _start(self, row: ArrayLike) -> None:
        if not self.count:
            self._origin, self._sum, self._squares = np.array(row, np.float64), *np.zeros((2, *np.shape(row)))
        if not np.shape(self._origin) == np.shape(self._sum) == np.shape(self._squares) == np.shape(row):
            raise inconsistent("running")

    def join(self, other: Running) -> None:
        """Merge in the rows of `other`. The sums differ by rounding from those of adding the rows themselves."""
        if not other.count:
            return
        self._start(other._origin)
        shift = other._origin - self._origin
        self._squares = self._squares + (other._squares + shift * (2 * other._sum + other.count * shift))
        self._sum = self._sum + (other._sum + other.count * shift)
        self.count += other.count
        if other._groups:
            self._groups = self._groups or GroupMeans(other._groups.rows)
            self._groups.join(other._groups)

    @property
    def mean(self) -> Floats:
        return self._origin + self._sum / self.count

    def scatter(self) -> Floats:
        """Return the sum of the squared deviations of the rows from their mean."""
        return np.maximum(self._squares - self._sum * self._sum / self.count, 0)

    def _errors(self) -> list[tuple[Floats, int]]:
        """Return the standard error and the count, first of the rows and then, if there are several, of the groups."""
        by_rows = (np.sqrt(self.scatter() / self.count / np.float64(self.count - 1)), self.count)
        if self._groups is None or self._groups.count < 2:
            return [by_rows]
        return [by_rows, (self._groups.error(self.mean, self.count), self._groups.count)]

    def estimate(self) -> Estimate:
        """Return the mean and its standard error, which allows for correlation within groups."""
        (error, _), *of_groups = self._errors()
        if self._groups and of_groups:
            error = np.sqrt(grouped_variance(np.square(error), np.square(of_groups[0][0]), self._groups.sizes))
        return Estimate(self.mean, error)

    def stands_out(self, chance: float) -> NDArray[np.bool_]:
        """Return where the mean differs from zero by Student's t test, at the significance level `chance`.

        The groups may be as few as eight. So unless they scatter clearly more than their rows, they are asked only
        to confirm it, at the root of that chance.
        """
        from scipy.special import stdtrit

        (by_rows, rows), *of_groups = self._errors()
        least = stdtrit(rows - 1, 1 - chance / 2) * by_rows
        for error, groups in of_groups:
            group_chance = np.where(error > 2 * by_rows, chance, math.sqrt(chance))
            least = np.maximum(least, stdtrit(groups - 1, 1 - group_chance / 2) * error)
        return np.abs(self.mean) > least


class GroupMeans:
    """The running scatter of group means, which gives an error bar when the data within a group are correlated.

    A complete group has `rows` observations. Only incomplete groups are stored one by one.
    """

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self._whole = Running()
        self._open: dict[int, tuple[int, Floats]] = {}  # Their numbers of rows, and their sums.

    @property
    def count(self) -> int:
        return self._whole.count + len(self._open)

    @property
    def sizes(self) -> Groups:
        return np.array([self.rows] * self._whole.count + [count for count, _ in self._open.values()])

    def to_tree(self) -> Tree:
        counts = np.array([(group, count) for group, (count, _) in self._open.items()], np.int64).reshape(-1, 2)
        sums = np.array([group_sum for _, group_sum in self._open.values()], np.float64)
        return {"rows": self.rows, "whole": self._whole.to_tree(), "open": counts, "open_sums": sums}

    @classmethod
    def from_tree(cls, tree: Tree) -> GroupMeans:
        means = cls(tree["rows"])
        means._whole = Running.from_tree(tree["whole"])
        listed = zip(tree["open"].tolist(), tree["open_sums"], strict=True)
        means._open = {group: (count, group_sum) for (group, count), group_sum in listed}
        return means

    def add(self, groups: ArrayLike, counts: ArrayLike, sums: Any) -> None:
        """Add each of `sums`, which is a sum over `counts` rows, to its group in `groups`."""
        if self._added_whole(np.asarray(groups), np.asarray(counts), sums):
            return
        for group, count, group_sum in zip(np.asarray(groups).tolist(), np.asarray(counts).tolist(), sums, strict=True):
            earlier_count, earlier = self._open.get(group, (0, 0.0))
            self._open[group] = (earlier_count + count, earlier + group_sum)
            if earlier_count + count == self.rows:
                self._whole.add(np.array([self._open.pop(group)[1] / self.rows]))

    def _added_whole(self, groups: Groups, counts: NDArray[np.int64], rows: ArrayLike) -> bool:
        """Add the observations `rows` in one vectorised pass if they form complete groups, and return whether they did.

        Each must be a single observation, with 1 in `counts`. The result has the same bits as adding them one at a
        time.
        """
        if not len(groups) or len(groups) % self.rows or (counts != 1).any():
            return False
        members = np.argsort(groups, kind="stable").reshape(-1, self.rows)
        if (groups[members[:, 0]] != groups[members[:, -1]]).any():
            return False
        self._whole.add(total(np.asarray(rows)[members[np.argsort(members[:, -1])].T]) / self.rows)
        return True

    def join(self, other: GroupMeans) -> None:
        self._whole.join(other._whole)
        held = other._open.values()
        self.add(list(other._open), [count for count, _ in held], [group_sum for _, group_sum in held])

    def error(self, mean: Floats, rows: int) -> Floats:
        """Return the standard error of `mean`, the mean of all `rows` rows, from the scatter between groups."""
        squares = sum(np.square(group_sum - count * mean) for _, (count, group_sum) in sorted(self._open.items()))
        if whole := self._whole.count:
            squares = squares + self.rows**2 * (self._whole.scatter() + whole * np.square(self._whole.mean - mean))
        return np.sqrt(squares * (self.count / (self.count - 1))) / rows
