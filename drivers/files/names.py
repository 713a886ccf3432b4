"""When two spellings of a name mean the same thing."""

import re
import unicodedata

#: Zero-width characters, which come along with text copied from a web page or a PDF.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
#: What may stand between two words of a key.
_JOINERS = re.compile(r"(?<=\w)[ _-](?=\w)")


def tidy(name: str) -> str:
    """Return the name as a screen shows it: single spaces, composed accents, nothing invisible."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_INVISIBLE))
    return " ".join(name.split())


def fold(name: str) -> str:
    """Return a form of the name that ignores spacing, letter case and the width of letters."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def fold_key(name: str) -> str:
    """Fold a key or a column's name, whose words may also be joined by a space, `-` or `_`."""
    return _JOINERS.sub("_", fold(name))
