"""Fonts for names in scripts that Matplotlib's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from weakref import WeakKeyDictionary

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from noma_cvx.errors import quoted, warn

_TOLD: WeakKeyDictionary[Figure, set[str]] = WeakKeyDictionary()


def find_fonts(ax: Axes) -> bool:
    """Give each text of the figure the fonts that it needs. Return whether all were found."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    missing = dict.fromkeys(c for text in _unusual_texts(figure) for c in _add_fonts(text))
    told = _TOLD.setdefault(figure, set())
    if new := "".join(c for c in missing if c not in told):
        told.update(new)
        warn(
            f"plot: no installed font has the characters {quoted(new)}, so they are drawn as "
            "boxes. Install a font for their script, such as Noto Sans CJK for Chinese, Japanese "
            "and Korean, and start Python again. Or use names in Latin letters."
        )
    return not missing


@contextmanager
def with_fonts(ax: Axes) -> Iterator[None]:
    """A context to measure or draw texts in. Our one warning stands for Matplotlib's many."""
    if find_fonts(ax):
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def embedding_type(figure: Figure) -> int:
    """Publishers refuse Type 3 fonts, but Type 42 holds only TrueType outlines."""
    paths = (path for text in _unusual_texts(figure) for path in _paths(text))
    return 42 if all(map(_is_truetype, paths)) else 3


def _unusual_texts(figure: Figure) -> list[Text]:
    return [text for text in figure.findobj(Text) if not text.get_text().isascii()]


def _add_fonts(text: Text) -> list[str]:
    """Append fallback fonts to the text's own. Return the characters that no font has."""
    paths, missing = _paths(text), []
    for character in filter(str.isprintable, dict.fromkeys(text.get_text())):
        if not any(_has(path, character) for path in paths):
            if family := _family_with(character):
                text.set_fontfamily([*text.get_fontfamily(), family])
                paths = _paths(text)
            else:
                missing.append(character)
    return missing


def _paths(text: Text) -> list[str]:
    paths: list[str] = []
    for family in text.get_fontfamily():
        (look := text.get_fontproperties().copy()).set_family(family)
        with suppress(ValueError):  # it is not installed
            paths.append(font_manager.findfont(look, fallback_to_default=False))
    return paths or [font_manager.findfont(text.get_fontproperties())]


@cache
def _family_with(character: str) -> str | None:
    """A TrueType family without serifs if there is one, to match the rest of the picture."""
    fonts = [font for font in _installed() if _has(font.fname, character)]
    fonts.sort(key=lambda f: (not _is_truetype(f.fname), "Sans" not in f.name, len(f.name), f.name))
    for name in dict.fromkeys(font.name for font in fonts):
        if _has(font_manager.findfont(FontProperties(family=[name])), character):
            return name
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Matplotlib lists the fonts only on its first run, so later ones are added here."""
    for path in sorted({*font_manager.findSystemFonts()} - {f.fname for f in fontManager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # damaged, or of bitmaps
            fontManager.addfont(path)
    # Last Resort has a placeholder for every character.
    return [f for f in fontManager.ttflist if "lastresort" not in f.name.replace(" ", "").lower()]


@cache
def _has(path: str, character: str) -> bool:
    try:
        return bool(FT2Font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # removed since it was listed
        return False


@cache
def _is_truetype(path: str) -> bool:
    with open(path, "rb") as file:
        return b"CFF " not in file.read(512)  # the list of its tables comes first
