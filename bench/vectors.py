"""Shows that the CPU steps are vector code, by counting their arithmetic on x86-64.

python -m bench.vectors
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

import gpuanneal as ga
from gpuanneal.native import compiler, environment, routine

OPERATIONS = {
    "Philox multiplies": ("pmuludq", "mulx"),
    "multiply-adds": ("fmadd...ps", "fmadd...ss"),
    "divisions": ("divps", "divss"),
}


def main() -> None:
    steps: dict[str, tuple[Any, ...]] = {}
    bind = routine.Routine.bind

    def remember(self: routine.Routine, *arguments: Any) -> Any:
        if self.function.startswith("advance"):
            steps[f"{self.module.rpartition('.')[2]}.{self.function}"] = self.module, self.function, arguments
        return bind(self, *arguments)

    routine.Routine.bind = remember
    for moves in ("near", "paper"):
        ga.anneal([ga.edwards_anderson(3)[0], ga.random_map(9)], ga.KMC(moves=moves), steps=1, backend="cpu")
    for problem, method in (
        (ga.edwards_anderson(3), "balanced-kmc"),
        (ga.edwards_anderson(3), "metropolis"),
        (ga.Ising(np.triu(np.ones((200, 200)), 1)), "metropolis"),
    ):
        ga.anneal(problem, method, steps=1, backend="cpu")
    print(f"| step: 256-bit or wider / scalar | {' | '.join(OPERATIONS)} |\n|" + " --- |" * (len(OPERATIONS) + 1))
    for name, step in steps.items():
        listing = environment.target_machine().emit_assembly(compiler.llvm_code(*step)[1])
        counts = [
            (len(re.findall(rf"\sv{wide}\s.*%[yz]mm", listing)), len(re.findall(rf"\sv?{scalar}[lq]?\s", listing)))
            for wide, scalar in OPERATIONS.values()
        ]
        print(f"| {name} | {' | '.join(f'{wide} / {scalar}' for wide, scalar in counts)} |")


if __name__ == "__main__":
    main()
