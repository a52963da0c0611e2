"""Argument checks that say what is wrong and what would be right."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """An integer in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value:,}")
    return int(value)


def real(name: str, value: Any, least: float = -math.inf) -> float:
    """A finite number."""
    if not isinstance(value, numbers.Real | np.bool_):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {value}")
    return number


def flag(name: str, value: Any) -> bool:
    """True or False, and not merely something truthy such as "no"."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def path(name: str, value: Any) -> Path:
    """The name of a file."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {type(value).__name__}")
    if not os.fspath(value) or "\0" in os.fsdecode(value):
        raise ValueError(f"{name} must be a path, not {os.fspath(value)!r}")
    return Path(os.fsdecode(value))


def real_array(name: str, values: Any, allow_inf: bool = False) -> NDArray[np.float64]:
    """A C-contiguous float64 copy of real numbers, which are finite unless +inf is allowed."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in length") from None
    if array.dtype.kind == "O":
        listed = [x if isinstance(x, float) and allow_inf else real(f"each entry of {name}", x) for x in array.flat]
        array = np.array(listed).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        array = np.array(array, dtype=np.float64, order="C")
    if not (is_sound := array > -np.inf if allow_inf else np.isfinite(array)).all():
        place = np.argwhere(~is_sound)[0].tolist()
        raise ValueError(f"{name}{place or ''} must be finite, not {array[tuple(place)]}")
    return array


def square(name: str, shape: tuple[int, ...]) -> int:
    """The side of a square matrix."""
    if shape == (0,):
        return 0
    if len(shape) != 2 or shape[0] != shape[1]:
        remedy = "; for a stack of them, use from_batch, or for QUBOs from_qubo_batch" * (len(shape) == 3)
        raise ValueError(f"{name} must be a square matrix, not of shape {shape}{remedy}")
    return int(shape[0])


def differ(left: NDArray[np.float64], right: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Where two triangles of a matrix disagree by more than rounding."""
    return np.abs(left - right) > 1e-12 * np.maximum(np.abs(left), np.abs(right))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def states(name: str, values: Any, size: int) -> NDArray[np.float64]:
    """One state or a table of them, as rows."""
    array = real_array(name, values)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(f"{name} must have shape ({size},) or (replicas, {size}), not {array.shape}")
    return np.atleast_2d(array)
