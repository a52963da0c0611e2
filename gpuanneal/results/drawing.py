"""What all plots share. Matplotlib is imported only when a plot is drawn, since that takes long.

A user's names are drawn as plain text, never parsed as mathematics, and in a font that has their characters.
"""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from gpuanneal.results.text import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

T = TypeVar("T")


def new_figure(width: float, height: float) -> Figure:
    """Make a figure of this size in inches, which pyplot does not keep alive."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def given_or_new(ax: Axes | None) -> Axes:
    """Return the caller's axes `ax`, or else those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def listed_runs(runs: T | Sequence[T], result_type: type[T], job: str) -> list[T]:
    """Return one result of `job`, or a sequence of them, as a list. Raise `TypeError` if `runs` is anything else."""
    listed = list(runs) if isinstance(runs, Sequence) else [runs]
    if not listed or not all(isinstance(run, result_type) for run in listed):
        raise TypeError(f"this plot takes the result of {job}, or a list of such results")
    return listed


def band_around(ax: Axes, line: Line2D, low: ArrayLike, high: ArrayLike) -> None:
    """Shade the range from `low` to `high` along `line`, in its colour."""
    ax.fill_between(line.get_xdata(), low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def set_title(ax: Axes, title: str) -> None:
    """Give `ax` a `title` that contains a user's names."""
    (text,), style = as_text([title])
    ax.set_title(text, **style)


def add_legend(ax: Axes, curves: Sequence[Artist | Container], names: Iterable[str], size: str = "medium") -> None:
    """Add a legend with the user's `names` for the `curves`."""
    texts, style = as_text(names)
    for text in ax.legend(curves, texts, fontsize=size).get_texts():
        text.set(**style)


def as_text(names: Iterable[object]) -> tuple[list[str], dict[str, Any]]:
    """Return the `names` as printable strings, and the keywords with which Matplotlib must draw them.

    A character that no installed font has is spelt as its code point, with one warning.
    """
    from matplotlib import rcParams

    texts = [printable(str(name)) for name in names]
    families = list(rcParams["font.family"])
    missing = {ord(letter) for text in texts for letter in text if not letter.isascii()}
    for family in families if missing else []:
        missing -= _characters_in(_file_of(family))
    for path, family in _installed_fonts() if missing else []:
        if found := missing & _characters_in(path):
            families.append(_registered(path, family))
            missing -= found
        if not missing:
            break
    if missing:
        message = (
            "no installed font has all the characters of the names, so the plot shows some as code points; "
            "install one that does, such as Noto Sans CJK for Chinese, Japanese and Korean"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    escapes = {code: ascii(chr(code))[1:-1] for code in missing}
    return [text.translate(escapes) for text in texts], {"parse_math": False, "fontfamily": families}


def _file_of(family: str) -> str:
    from matplotlib import font_manager

    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@functools.lru_cache(maxsize=8)
def _characters_in(path: str) -> frozenset[int]:
    from matplotlib import ft2font

    return frozenset(ft2font.FT2Font(str(path)).get_charmap())


@functools.cache
def _installed_fonts() -> list[tuple[str, str]]:
    """Return the file and the family of each upright font of regular weight.

    Matplotlib's cached list will not do, since it lacks fonts that were installed after its first run.
    """
    from matplotlib import font_manager, ft2font

    found = []
    for path in sorted(font_manager.findSystemFonts()):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # Not every file is a font that can be scaled.
            entry = font_manager.ttfFontProperty(ft2font.FT2Font(path))
            if (
                entry.style == "normal"
                and entry.weight == 400
                and "lastresort" not in entry.name.replace(" ", "").lower()
            ):
                found.append((path, entry.name))
    return found


@functools.cache
def _registered(path: str, family: str) -> str:
    from matplotlib import font_manager

    font_manager.fontManager.addfont(path)
    return family
