"""The compiled loop behind `SampleModel`."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled
from gpuanneal.native.simd import item, set_item


@compiled
def find_reach(sums: Any, rows: Any, columns: Any, couplings: Any, fields: Any) -> None:
    """Leave in sums[-1] the largest size that a local field can reach. The sums, two for each site, start at 0."""
    for link in range(len(rows)):
        for place in (2 * item(rows, link), 2 * item(columns, link) + 1):
            set_item(sums, place, item(sums, place) + abs(item(couplings, link)))
    reach = 0.0
    for site in range(len(fields)):
        reach = max(reach, item(sums, 2 * site) + item(sums, 2 * site + 1) + abs(item(fields, site)))
    sums[-1] = reach
