"""Fonts for a user's text in scripts that the house font lacks."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from distest_cli.base.progress import say_once

FAMILY = "STIXGeneral"


def _lacking(file: str, text: str) -> str:
    font = font_manager.get_font(file)
    shown = (x for x in dict.fromkeys(text) if x.isprintable() and not x.isascii())
    return "".join(x for x in shown if not font.get_char_index(ord(x)))


@cache
def _family_with(characters: str) -> str | None:
    """Return an installed font that has them all, even if matplotlib's own list predates it."""
    files = [font_manager.findfont("DejaVu Sans"), *sorted(font_manager.findSystemFonts())]
    for file in files:
        with suppress(OSError, RuntimeError, NotImplementedError):  # not a font that can be drawn
            font = FT2Font(file)
            if all(font.get_char_index(ord(character)) for character in characters):
                font_manager.fontManager.addfont(file)
                return font.family_name
    return None


def without_font(text: str) -> str:
    """Return the characters of a text that no installed font can draw."""
    rare = _lacking(font_manager.findfont(FAMILY), text)
    return "".join(character for character in rare if not _family_with(character))


def choose_fonts(picture: Artist) -> None:
    """Give each text of a picture fonts that can draw it, or say which are needed."""
    for text in picture.findobj(lambda artist: isinstance(artist, Text)):
        assert isinstance(text, Text)
        words = text.get_text()
        if words.isascii() or not (rare := _lacking(font_manager.findfont(FAMILY), words)):
            continue
        # Beside mathematics only the first family is used, so one that has them all goes first.
        families = [_family_with(rare), FAMILY, *map(_family_with, rare)]
        text.set_fontfamily([family for family in dict.fromkeys(families) if family])
        if missing := without_font(rare):
            say_once(
                f"no installed font has {missing[:20]}, so the plot shows boxes; install one for "
                "that script, such as a Noto font (fonts-noto-cjk for Chinese), and draw it again"
            )
