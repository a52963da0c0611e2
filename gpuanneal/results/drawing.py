"""What all plots share: their axes, and a way to draw a user's names as plain text in a font that has them."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from gpuanneal.results.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
