"""Single flips, for as long as one lowers the energy."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.problems.values import add_exactly


@compiled
def descend_spins(
    states: Any, row_starts: Any, sites: Any, couplings: Any, fields: Any, unsure: Any, abort: Any
) -> None:
    """Sweep each row in place, over the sites whose neighbours have changed."""
    for row in range(len(states)):
        spins = states[row]
        flipped = True
        for site in range(len(spins)):
            unsure[site] = 1
        while flipped and not abort[0]:
            flipped = False
            for site in range(len(spins)):
                start = np.uint64(row_starts[site])
                stop = np.uint64(row_starts[site + 1])
                if unsure[site] and _opposes_field(spins, site, sites[start:stop], couplings[start:stop], fields[site]):
                    spins[site] = -spins[site]
                    flipped = True
                    for entry in range(start, stop):
                        unsure[np.uint32(sites[entry])] = 1
                unsure[site] = 0


@inlined
def _opposes_field(spins: Any, site: int, others: Any, couplings: Any, field: float) -> bool:
    total = field
    error = 0.0
    reach = abs(field)
    for entry in range(len(others)):
        total, error = add_exactly(total, error, couplings[entry] * spins[np.uint32(others[entry])])
        reach += abs(couplings[entry])
    # Beyond what even the compensated sum could get wrong, so every flip is downhill and the descent ends.
    return bool(spins[site] * (total + error) < -1e-31 * len(others) * len(others) * reach)
