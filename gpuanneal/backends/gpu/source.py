"""The kernels' source, joined into one text for each variant."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuanneal import streams
from gpuanneal.backends import fixed
from gpuanneal.backends.grouped.tables import UNROLLED_DEGREES
from gpuanneal.models import constrained, constrained_tables, neighbours, tours
from gpuanneal.problems import choices as constrained_choices
from gpuanneal.problems import metrics

MAX_BLOCK = 256
COLUMN_BIT_UNIT = 16  # The samples whose local fields a thread sums together.
SHAPES = ("ONE_WARP", "SEVERAL_WARPS", "MANY_CANDIDATES")
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the kernels inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


class Variant(NamedTuple):
    """A kernel, and the choices that are made when it is compiled."""

    kernel: str
    shape: str
    in_shared: bool
    near_moves: bool = False
    from_points: bool = False
    in_turn: bool = False
    full: bool = False
    degree: int = 0

    @property
    def site_bytes(self) -> int:
        """The shared memory for each site, of a kernel that gives a replica a block."""
        return self.in_shared * (8 if self.near_moves else 4)

    def __str__(self) -> str:
        if self.kernel in BETWEEN_STEPS:
            return self.kernel
        choices = {
            "tour_kmc": ["near" if self.near_moves else "paper", "points" if self.from_points else "matrix"],
            "ising_metropolis": ["in_turn" if self.in_turn else "by_colour"],
            "ising_multispin": [f"degree_{self.degree or 'any'}"],
        }
        where = [self.shape.lower(), "shared" if self.in_shared else "global"]
        return "/".join([self.kernel, *(["full"] if self.full else choices.get(self.kernel, [])), *where])


BETWEEN_STEPS = {
    kernel: Variant(kernel, "SEVERAL_WARPS", False) for kernel in ("exchange", "houdayer", "measure", "copy_rows")
}


def all_variants() -> list[Variant]:
    """Every kernel that a run can launch."""
    both = (True, False)
    no = [False]
    choices = (
        *itertools.product(["ising_kmc", "ising_balanced", "constrained_kmc"], SHAPES, both),
        *itertools.product(["ising_metropolis"], SHAPES[:2], both, no, no, both[::-1]),
        *itertools.product(["ising_packed", "ising_shared"], SHAPES[1:2], both),
        *itertools.product(["ising_multispin"], SHAPES[1:2], both, no, no, no, no, (0, *UNROLLED_DEGREES)),
        *BETWEEN_STEPS.values(),
        *itertools.product(["ising_kmc", "tour_kmc"], SHAPES[2:], both, no, no, no, [True]),
        *itertools.product(["tour_kmc"], SHAPES, both, both, both[::-1]),
    )
    return [Variant(*choice) for choice in choices]


def kernel_source(variant: Variant) -> str:
    """One text with no includes, since CuPy's cache would not notice a change in an included file."""
    code = joined(FOLDER / f"{variant.kernel}.cu")
    choices = {name.upper(): int(value) for name, value in zip(variant._fields[2:], variant[2:], strict=True)}
    macros: dict[str, object] = {"SHAPE": variant.shape, "MAX_BLOCK": MAX_BLOCK, **choices}
    macros["COLUMN_BIT_UNIT"] = COLUMN_BIT_UNIT
    used = set(re.findall(r"\b[A-Z][A-Z0-9_]+\b", code))
    for module in (streams, fixed, tours, neighbours, metrics, constrained, constrained_tables, constrained_choices):
        for name in sorted(used & vars(module).keys()):
            value = getattr(module, name)
            text = f"({float(value).hex()}f)" if isinstance(value, np.float32) else f"{value}{'u' * (value >= 2**31)}"
            if macros.setdefault(name, text) != text:
                raise RuntimeError(f"two modules give the kernels different values of {name}")
    return "".join(f"#define {name} {value}\n" for name, value in macros.items()) + code


def joined(path: Path, seen: set[Path] | None = None) -> str:
    """A file with our own headers pasted in, once each. With no comments it is ASCII, which any locale can write."""
    included = set() if seen is None else seen
    if path in included:
        return ""
    included.add(path)
    text = re.sub(r"//.*", "", path.read_text(encoding="utf-8")).replace("#pragma once\n", "")
    return _INCLUDE.sub(lambda match: joined(path.parent / match[1], included), text)
