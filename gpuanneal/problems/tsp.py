"""The symmetric travelling salesman problem."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, limits
from gpuanneal.native.routine import Routine
from gpuanneal.problems import adapters
from gpuanneal.problems.labels import Labels, checked_labels
from gpuanneal.problems.metrics import METRICS, Geometry, points_in_space

_measure = Routine("gpuanneal.problems.values", "tour_lengths")
LARGEST = 1e150  # Squares must not overflow.
DEGREES = 90, 360  # The most of a latitude and a longitude.


class TSP:
    """A travelling salesman problem: find the shortest closed tour through some cities.

    A state is a tour: the cities' row numbers in the order of visit. The arguments are copied.

    Args:
        coordinates: A row of one to three coordinates for each city.
        metric: "euclidean" (unrounded), "great_circle" (kilometres, from latitude and longitude in degrees),
            or a TSPLIB weight type in lower case, such as "euc_2d" or "geo".
        name: For summaries and plots.
        labels: A name for each city.

    Raises:
        ValueError: The coordinates are not finite, or do not suit the metric.

    Examples:
        >>> ga.TSP([[0, 0], [3, 0], [3, 4]]).value([0, 1, 2])
        12.0
    """

    _origin: tuple[str, str] | None = None  # The format and the convention of its file.

    def __init__(
        self, coordinates: ArrayLike, *, metric: str = "euclidean", name: str = "tsp", labels: Any = None
    ) -> None:
        norm, rounding, dimensions = METRICS[checks.choice("metric", metric, METRICS)]
        array = _checked("coordinates", coordinates)
        if array.ndim != 2 or array.shape[1] not in dimensions:
            raise ValueError(
                f"coordinates must have a row for each city and {' or '.join(map(str, dimensions))} columns, not "
                f"shape {array.shape}; for a table of distances use TSP.from_matrix"
            )
        limits.check_cities(len(array), has_matrix=False)
        if metric == "great_circle":
            for city, axis in np.argwhere(np.abs(array) > DEGREES)[:1]:
                raise ValueError(f"coordinates[{city}]: {off_the_globe(axis, array[city, axis])}")
        self._labels = checked_labels(labels, len(array), distinct=False)
        self._coordinates: NDArray[np.float64] | None = checks.frozen(array)
        self._geometry = Geometry(
            np.zeros((0, 0)), checks.frozen(points_in_space(array, norm, rounding)), norm, rounding
        )
        self._metric = metric
        self._name = str(name)

    @classmethod
    def from_matrix(
        cls, distances: ArrayLike, *, coordinates: ArrayLike | None = None, name: str = "tsp", labels: Any = None
    ) -> TSP:
        """Make a problem from a table of distances.

        Args:
            distances: A symmetric matrix, whose diagonal is ignored.
            coordinates: They serve only to draw the tour.
            name: For summaries and plots.
            labels: A name for each city.

        Returns:
            A problem whose metric is "explicit".

        Raises:
            ValueError: The matrix is not square or not symmetric, or a distance is negative.

        Examples:
            >>> ga.TSP.from_matrix([[0, 2, 3], [2, 0, 4], [3, 4, 0]]).value([0, 1, 2])
            9.0
        """
        matrix = _checked("distances", distances)
        size = checks.square("distances", matrix.shape)
        np.fill_diagonal(matrix, 0.0)
        for i, j in np.argwhere(matrix < 0)[:1]:
            raise ValueError(f"distances[{i}, {j}] must be at least 0, not {matrix[i, j]}")
        if (matrix != matrix.T).any():
            for i, j in np.argwhere(checks.differ(matrix, matrix.T))[:1]:
                raise ValueError(
                    f"distances must be symmetric, but [{i}, {j}] is {matrix[i, j]} and [{j}, {i}] is {matrix[j, i]}"
                )
            matrix = np.minimum(matrix, matrix.T)
        problem = cls(np.zeros((size, 2)) if coordinates is None else coordinates, name=name, labels=labels)
        if problem.size != size:
            raise ValueError(f"coordinates has {problem.size} rows, but distances has {size}")
        if coordinates is None:
            problem._coordinates = None
        problem._geometry = problem._geometry._replace(matrix=checks.frozen(matrix))
        problem._metric = "explicit"
        return problem

    @classmethod
    def from_networkx(cls, graph: Any, *, weight: str = "weight", name: str | None = None) -> TSP:
        """Make a problem from a complete undirected NetworkX graph. Of parallel edges the shortest counts.

        Args:
            graph: The graph.
            weight: The edges' attribute that is their length.
            name: By default the graph's own.

        Returns:
            A problem whose labels are the nodes.

        Raises:
            ValueError: The graph is directed, or lacks an edge.

        Examples:
            >>> import networkx
            >>> graph = networkx.Graph([(a, b, {"weight": 2}) for a, b in ("ab", "bc", "ca")])
            >>> ga.TSP.from_networkx(graph).value([0, 1, 2])
            6.0
        """
        nodes, (size, rows, columns, lengths) = adapters.of_graph(graph, weight, None)
        limits.check_cities(size, has_matrix=True)
        matrix = np.where(np.eye(size, dtype=bool), 0.0, np.inf)
        np.minimum.at(matrix, (rows, columns), lengths)
        matrix = np.minimum(matrix, matrix.T)
        for i, j in np.argwhere(np.isinf(matrix))[:1]:
            raise ValueError(
                f"the graph has no edge between {nodes[i]!r} and {nodes[j]!r}; for a tour along shortest paths, use "
                "TSP.from_matrix(networkx.floyd_warshall_numpy(graph), labels=graph)"
            )
        return cls.from_matrix(matrix, name=name or graph.name or "tsp", labels=nodes)

    @property
    def labels(self) -> Labels:
        """Each city's own name; its row number unless names were given."""
        return self._labels

    @property
    def name(self) -> str:
        """The name that summaries and plots show."""
        return self._name

    @property
    def size(self) -> int:
        """The number of cities."""
        return len(self._geometry.points)

    @property
    def objective(self) -> str:
        """What `value` measures: "length", to be minimised."""
        return "length"

    @property
    def metric(self) -> str:
        """The metric's name, or "explicit" for a matrix."""
        return self._metric

    @property
    def coordinates(self) -> NDArray[np.float64] | None:
        """The coordinates as given, if there are any."""
        return self._coordinates

    def value(self, states: ArrayLike) -> Any:
        """Compute the length of some tours.

        Args:
            states: One tour, or a row for each.

        Returns:
            A float, or an array with one for each row.

        Raises:
            ValueError: A tour does not visit each city once.
        """
        lengths = self._values(self._internal("state", states))
        return lengths if np.ndim(states) == 2 else float(lengths[0])

    @property
    def _bytes(self) -> int:
        return self._geometry.matrix.nbytes + 48 * self.size

    def _values(self, tours: NDArray[Any]) -> NDArray[np.float64]:
        lengths = np.empty(len(tours))
        _measure(lengths, np.ascontiguousarray(tours), self._geometry)
        return lengths

    def _internal(self, name: str, states: ArrayLike) -> NDArray[Any]:
        """A user's states as checked rows of city numbers."""
        rows = checks.states(name, states, self.size)
        for row in rows[(np.sort(rows, axis=1) != np.arange(self.size)).any(axis=1)][:1]:
            missing = np.setdiff1d(np.arange(self.size), row)[0]
            raise ValueError(f"{name} must visit each city from 0 to {self.size - 1} once, but misses {missing}")
        return rows.astype(np.int32)

    def _external(self, tours: NDArray[Any]) -> NDArray[Any]:
        return tours

    def __repr__(self) -> str:
        return f"<TSP {self.name!r}: {self.size} cities, {self.metric}>"


def off_the_globe(axis: int, value: float) -> str:
    return (
        f"a {('latitude', 'longitude')[axis]} must be from -{DEGREES[axis]} to {DEGREES[axis]} degrees, not {value:g}"
    )


def _checked(name: str, values: ArrayLike) -> NDArray[np.float64]:
    if hint := adapters.hint_for(values):
        raise TypeError(f"{name} must be an array{hint}")
    array = checks.real_array(name, values)
    if array.ndim and not len(array):
        raise ValueError(f"{name} is empty; a map needs at least one city")
    if np.abs(array).max(initial=0) >= LARGEST:
        raise ValueError(f"{name} must be smaller than {LARGEST:g}")
    return array
