"""Random maps. A seed gives the same bits on every machine."""

from __future__ import annotations

from gpuanneal import checks, limits, streams
from gpuanneal.kinds.tours.tsp import TSP


def random_map(cities: int, *, seed: int | None = None) -> TSP:
    """Generate cities that are spread uniformly over the unit square.

    Args:
        cities: How many.
        seed: Drawn if not given. The map's name has it.

    Returns:
        A map with unrounded distances.

    Raises:
        ValueError: The number of cities is out of range.

    Examples:
        >>> ga.random_map(50, seed=3).name
        'map-50-seed-3'
    """
    count = checks.whole("cities", cities, 1)
    seed = streams.seed_or_drawn(seed)
    limits.check_cities(count, has_matrix=False)
    return TSP(streams.uniform(seed, streams.CITIES, 0, 2 * count).reshape(-1, 2), name=f"map-{count}-seed-{seed}")
