"""The models that dimod saves: the JSON of `to_serializable`, and the bytes of `to_file`. dimod reads them."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuanneal import limits
from gpuanneal.formats.numerals import rounding_fault
from gpuanneal.formats.source import Source
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.problems.base import Problem

MAGIC = (b"DIMODBQM", b"DIMODCQM", b"DIMODDQM", b"DIMODQM")


def parse_bytes(source: Source) -> tuple[Problem, str]:
    """Read the bytes of dimod's `to_file`, and return the problem and a note on how it was interpreted."""
    if not source.data.startswith(MAGIC[:2]):  # dimod can crash on a damaged QM, which has no checksum.
        raise source.error("of dimod's models, only a BQM or a CQM is read; save this one as a `dimod.CQM`")

    def load(dimod: Any) -> Any:
        if source.data.startswith(b"DIMODCQM"):
            limits.check_archive(zipfile.ZipFile(io.BytesIO(source.data)), len(source.data))
        else:
            _check_neighbours(dimod, io.BytesIO(source.data))
        return dimod.serialization.fileview.load(io.BytesIO(source.data))

    return _problem_of(source, load)


def _check_neighbours(dimod: Any, file: io.BytesIO) -> None:
    """Refuse a BQM with a neighbour's index out of range. The format has no checksum, and dimod would crash."""
    header = dimod.serialization.fileview.read_header(file, b"DIMODBQM").data
    size, edges = header["shape"]
    bias, start, index = (np.dtype(header[key]) for key in ("dtype", "ntype", "itype"))
    file.seek(bias.itemsize + size * (start.itemsize + bias.itemsize), io.SEEK_CUR)
    neighbours = np.frombuffer(file.read(), [("index", index), ("bias", bias)], 2 * edges)["index"]
    if ((neighbours < 0) | (neighbours >= size)).any():
        raise ValueError(f"its biases do not fit its {size:,} variables")


def parse_json(source: Source, document: dict[str, Any]) -> tuple[Problem, str]:
    """Read the JSON of dimod's `to_serializable`, and return the problem and a note on how it was interpreted."""

    def load(dimod: Any) -> Any:
        # dimod does not check these, and would round a bias or make up variables.
        linear, size = document["linear_biases"], len(document["variable_labels"])
        ends = [*document["quadratic_head"], *document["quadratic_tail"]]
        if len(linear) != size or not all(type(end) is int and 0 <= end < size for end in ends):
            raise ValueError(f"its biases do not fit its {size:,} variables")
        for bias in (*linear, *document["quadratic_biases"], document["offset"]):
            if type(bias) not in (int, float):
                raise ValueError(f"the bias {bias!r:.60} is not a number")
            if type(bias) is int and (fault := rounding_fault(str(bias))):
                raise ValueError(fault)
        return dimod.BinaryQuadraticModel.from_serializable(document)

    return _problem_of(source, load)


def _problem_of(source: Source, load: Callable[[Any], Any]) -> tuple[Problem, str]:
    try:
        import dimod
    except ImportError:
        raise source.error("this is a model that dimod saved, and reading it needs `pip install dimod`") from None
    try:
        model = load(dimod)
    except Exception as error:  # A damaged file can raise any kind.
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise source.error(f"dimod's model cannot be read: {cause}") from None
    with source.locating_errors():
        if isinstance(model, dimod.BinaryQuadraticModel):
            values = "0 and 1" if model.vartype is dimod.BINARY else "spins of -1 and 1"
            return Ising.from_dimod(model, name=source.name), f"minimise dimod's energy, over {values}"
        return Constrained.from_dimod(model, name=source.name), "minimise dimod's objective, under its constraints"
