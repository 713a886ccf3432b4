"""The few pieces of HTML that a notebook is shown. Every text passes through `text`, so none can become markup."""

import base64
import html
from collections.abc import Iterable, Sequence

_MOST_LETTERS = 400
# Jupyter would otherwise typeset whatever stands between two dollar signs.
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'


def text(value: object) -> str:
    """With what cannot be shown spelled out."""
    words = " ".join(str(value).splitlines())
    shown = "".join(
        letter if letter.isprintable() else ascii(letter)[1:-1] for letter in words[:_MOST_LETTERS]
    )
    return html.escape(shown + "…" * (len(words) > _MOST_LETTERS)).replace("$", "<span>$</span>")


def card(title: str, *parts: str) -> str:
    """A title over parts that were made by the other functions here."""
    return f"<div {_NO_MATHS}><p><b>{text(title)}</b></p>{''.join(parts)}</div>"


def side_by_side(*parts: str) -> str:
    cells = "".join(f"<div>{part}</div>" for part in parts)
    return f'<div style="display:flex;flex-wrap:wrap;gap:0 2em;align-items:center">{cells}</div>'


def table(
    rows: Iterable[Sequence[object]], header: Sequence[str] = (), *, numbers: bool = False
) -> str:
    """The first column holds the rows' names. With `numbers`, the others are set to the right."""

    def row(cells: Sequence[object], tag: str) -> str:
        first, *rest = map(text, cells)
        look = f'style="text-align:{"right" if numbers else "left"}"'
        return (
            f'<tr><th style="text-align:left">{first}</th>'
            + "".join(f"<{tag} {look}>{c}</{tag}>" for c in rest)
            + "</tr>"
        )

    head = f"<thead>{row(header, 'th')}</thead>" if header else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"


def lines(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{text(sentence)}</p>" for sentence in sentences)


def image(png: bytes, about: str, width_px: int) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{html.escape(about)}" width="{width_px}" src="{source}">'


def bar(doing: str, fraction: float) -> str:
    return f'<div {_NO_MATHS}><progress value="{fraction:.3f}" max="1"></progress> {fraction:.0%} {text(doing)}</div>'
