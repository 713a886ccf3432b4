"""The few pieces of HTML that a notebook is shown.

Every text passes through `text`, so that none can become markup.
"""

import base64
import html
from collections.abc import Iterable, Sequence

from controller.figures.text import printable

#: Longer texts are cut short, so that one long name cannot flood a notebook.
_MOST_LETTERS = 400
#: A warning may be longer, because it ends with what to do.
_MOST_WARNING_LETTERS = 2000
_WARNING_STYLE = "padding:8px 12px;border-left:4px solid #c4281c;background:#fbdad7;color:#5c120d"
#: Without these classes, Jupyter would typeset whatever stands between two dollar signs.
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'


def text(value: object, most_letters: int = _MOST_LETTERS) -> str:
    """Return the value as one line of HTML text, with unprintable characters spelled out."""
    line = " ".join(str(value).splitlines())
    shown = printable(line[:most_letters])
    if len(line) > most_letters:
        shown += "…"
    # A dollar sign in an element of its own cannot pair up with another to enclose mathematics.
    return html.escape(shown).replace("$", "<span>$</span>")


def card(title: str, *parts: str) -> str:
    """Return a title over parts that were made by the other functions here."""
    return f"<div {_NO_MATHS}><p><b>{text(title)}</b></p>{''.join(parts)}</div>"


def side_by_side(*parts: str) -> str:
    """Return these pieces of HTML in a row, which wraps if the window is narrow."""
    cells = "".join(f"<div>{part}</div>" for part in parts)
    return f'<div style="display:flex;flex-wrap:wrap;gap:0 2em;align-items:center">{cells}</div>'


def table(
    rows: Iterable[Sequence[object]], header: Sequence[str] = (), *, numbers: bool = False
) -> str:
    """Return a table whose first column names the rows. With `numbers`, others align right."""
    align = "right" if numbers else "left"
    head = ""
    if header:
        head = f"<thead>{_row(header, 'th', align)}</thead>"
    body = "".join(_row(cells, "td", align) for cells in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"


def lines(sentences: Iterable[str]) -> str:
    """Return a paragraph for each sentence."""
    return "".join(f"<p>{text(sentence)}</p>" for sentence in sentences)


def warnings(sentences: Iterable[str]) -> str:
    """Return a box for each warning, in colours that stand out in a light theme or a dark one."""
    return "".join(
        f'<p role="alert" style="{_WARNING_STYLE}"><b>Warning:</b> '
        f"{text(sentence, _MOST_WARNING_LETTERS)}</p>"
        for sentence in sentences
    )


def image(png: bytes, about: str, width_px: int) -> str:
    """Return a picture that is embedded in the page. `about` describes it to a screen reader."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{html.escape(about)}" width="{width_px}" src="{source}">'


def bar(doing: str, fraction: float) -> str:
    """Return a progress bar, with the fraction done and what is being done."""
    progress = f'<progress value="{fraction:.3f}" max="1"></progress>'
    return f"<div {_NO_MATHS}>{progress} {fraction:.0%} {text(doing)}</div>"


def _row(cells: Sequence[object], tag: str, align: str) -> str:
    name, *values = map(text, cells)
    rest = "".join(f'<{tag} style="text-align:{align}">{value}</{tag}>' for value in values)
    return f'<tr><th style="text-align:left">{name}</th>{rest}</tr>'
