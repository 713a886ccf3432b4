"""Colours, after the paper: inputs red, outputs purple, the free twin blue. Nothing is told by colour alone."""

import os
from functools import cache

from rich.style import Style
from textual.color import Color
from textual.theme import Theme

DARK = Theme(
    "twinrig-dark",
    primary="#6cb6ff",
    secondary="#c297ff",
    accent="#ff7b72",
    success="#56d364",
    warning="#e3b341",
    error="#ff5c57",
    foreground="#dde4ec",
    background="#10151c",
    surface="#10151c",
    panel="#1f2935",
)
LIGHT = Theme(
    "twinrig-light",
    primary="#0b62c4",
    secondary="#7d3fd1",
    accent="#cf222e",
    success="#17752f",
    warning="#955f00",
    error="#c4101c",
    foreground="#1c2330",
    background="#fcfcfa",
    surface="#fcfcfa",
    panel="#e6eaef",
    dark=False,
)
#: For NO_COLOR: Textual's theme that leaves the terminal's own colours alone.
PLAIN = "ansi-dark"


@cache
def inks(theme_name: str) -> dict[str, Style]:
    theme = LIGHT if theme_name == LIGHT.name else DARK
    paper = str(theme.background)
    pen = str(theme.foreground)
    panel = str(theme.panel)

    def faded(colour: str, share: float) -> str:
        return Color.parse(paper).blend(Color.parse(colour), share).hex

    coloured = {
        "text": pen,
        "strong": f"bold {pen}",
        "muted": faded(pen, 0.62),
        "faint": faded(pen, 0.3),
        "free": theme.primary,
        "band": faded(theme.primary, 0.4),
        "key": f"bold {theme.primary}",
        "input": f"bold {theme.accent}",
        "output": f"bold {theme.secondary}",
        "good": f"bold {theme.success}",
        "warning": f"bold {theme.warning}",
        "bad": f"bold {theme.error}",
        **{
            f"edge{level}": faded(theme.primary, share)
            for level, share in enumerate((1, 0.85, 0.7, 0.6, 0.55))
        },
    }
    styles = {name: Style.parse(f"{text} on {paper}") for name, text in coloured.items()}
    if theme_name == PLAIN:
        styles = {
            name: Style(bold=s.bold, dim=name in ("faint", "band")) for name, s in styles.items()
        }
    badges = {
        f"{name} badge": style + Style(reverse=True, bold=True) for name, style in styles.items()
    }
    on_bar = Style() if theme_name == PLAIN else Style(bgcolor=panel)
    return styles | badges | {f"{name} bar": style + on_bar for name, style in styles.items()}


def light_terminal() -> bool:
    """Some terminals give their colours as "foreground;background". 7 and 15 are the two whites."""
    return os.environ.get("COLORFGBG", "").rpartition(";")[2] in ("7", "15")
