"""Plain rows of numbers, compiled. It gives up at anything unusual, which the careful reader then settles."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item

_NEWLINE, _SPACE, _TAB, _QUOTE, _HASH, _PERCENT, _SLASH, _PLUS, _MINUS, _ZERO, _E = b'\n \t"#%/+-0e'
_ROOMY = 10**17  # Below this, another digit fits 63 bits.


@compiled
def scan(data: Any, delimiter: int, decimal: int, places: Any, powers: Any, out: Any, count: Any) -> None:
    """Read rows of numbers into `out`.

    `places` has each column's place in a row of `out`, or -1. If it is empty, rows may have any length.

    A `delimiter` of 0 stands for spaces. `count[0]` becomes the number of values, or stays -1.
    """
    at = 0
    filled = 0
    kept = 0
    for place in places:
        kept += place >= 0
    while at < len(data):
        at = _skip(data, at, delimiter)
        column = 0
        while item(data, at) != _NEWLINE and not (_starts_remark(data, at) and (column == 0 or delimiter == 0)):
            if len(places) and column == len(places):
                return
            if len(places) and places[column] < 0:
                end = _after_text(data, at, delimiter)
            else:
                is_quoted = item(data, at) == _QUOTE
                value, end = _number(
                    data, at + is_quoted, -1 if decimal == delimiter and not is_quoted else decimal, powers
                )
                target = filled + (places[column] if len(places) else column)
                if end < 0 or target >= len(out) or (is_quoted and item(data, end) != _QUOTE):
                    return
                out[target] = value
                end = end + is_quoted
            if end < 0:
                return
            at = _skip(data, end, delimiter)
            column = column + 1
            if item(data, at) == delimiter:
                at = _skip(data, at + 1, delimiter)
            elif item(data, at) != _NEWLINE and (delimiter != 0 or at == end):
                return
        if 0 < column < len(places):
            return
        filled += kept if column and len(places) else column
        while item(data, at) != _NEWLINE:
            at += 1
        at += 1
    count[0] = filled


@inlined
def _starts_remark(data: Any, at: int) -> bool:
    """Whether a remark starts here. A `#` with no space after it may start a cell, such as `#N/A`."""
    return bool(item(data, at) == _HASH and item(data, at + 1) <= _SPACE)


@inlined
def _skip(data: Any, at: int, delimiter: int) -> int:
    while item(data, at) == _SPACE or (item(data, at) == _TAB and delimiter != _TAB):
        at += 1
    return at


@inlined
def _after_text(data: Any, at: int, delimiter: int) -> int:
    """Where a cell of text ends. A comment mark or a quote inside it makes the scanner give up."""
    is_quoted = item(data, at) == _QUOTE
    at += is_quoted
    while (
        item(data, at) != _NEWLINE
        and item(data, at) != _QUOTE
        and item(data, at) != _HASH
        and item(data, at) != _PERCENT
        and item(data, at) != _SLASH
    ):
        if not is_quoted and (item(data, at) == delimiter or (delimiter == 0 and item(data, at) <= _SPACE)):
            return at
        at += 1
    return (
        at + 1 if is_quoted and item(data, at) == _QUOTE else at if not is_quoted and item(data, at) == _NEWLINE else -1
    )


@inlined
def _digit(data: Any, at: int) -> int:
    value: Any = np.int64(item(data, at)) - _ZERO
    return value if value < 10 else -1


@inlined
def _number(data: Any, at: int, decimal: int, powers: Any) -> tuple[float, int]:
    """The value and where it ends, or -1."""
    sign = -1.0 if item(data, at) == _MINUS else 1.0
    at += item(data, at) == _MINUS or item(data, at) == _PLUS
    first = at
    whole = 0
    power = 0
    tail = 0.0
    weight = 1.0
    is_fraction = False
    while True:
        digit = _digit(data, at)
        if digit >= 0 and whole < _ROOMY:
            whole = 10 * whole + digit
            power = power - is_fraction
        elif digit >= 0:
            weight *= 0.1
            tail = tail + digit * weight
            power = power + (not is_fraction)
        elif item(data, at) == decimal and not is_fraction and at > first and _digit(data, at + 1) >= 0:
            is_fraction = True
        else:
            break
        at += 1
    if at == first:
        return 0.0, -1
    if item(data, at) | 32 == _E:
        direction = -1 if item(data, at + 1) == _MINUS else 1
        exponent = 0
        at += 1 + (item(data, at + 1) == _MINUS or item(data, at + 1) == _PLUS)
        if _digit(data, at) < 0:
            return 0.0, -1
        while _digit(data, at) >= 0:
            exponent = min(10 * exponent + _digit(data, at), 1 << 40)
            at = at + 1
        power += direction * exponent
    if abs(power) > len(powers) // 2:
        return 0.0, -1
    if power == 0 and tail == 0:
        return sign * whole, at
    value, is_sure = _scaled(whole, tail, powers[len(powers) // 2 + power, 0], powers[len(powers) // 2 + power, 1])
    return sign * value, at if is_sure else -1


@inlined
def _halves(value: float) -> tuple[float, float]:
    """Split `value` into two floats of 26 bits each that add up to it."""
    large = value * 134217729.0
    high = large - (large - value)
    return high, value - high


@inlined
def _scaled(whole: int, tail: float, power: float, power_rest: float) -> tuple[float, bool]:
    """(whole + tail) × (power + power_rest), correctly rounded unless it is too near a tie to be sure."""
    high = float(whole)
    (a, b) = _halves(high)
    (c, d) = _halves(power)
    product = high * power
    rest = a * c - product + a * d + b * c + b * d + (high * power_rest + (whole - np.int64(high) + tail) * power)
    margin = product * 2.0**-90
    return product + rest, product + (rest - margin) == product + (rest + margin)
