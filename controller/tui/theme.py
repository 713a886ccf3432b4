"""The UI's colours, after the paper: inputs red, outputs purple, the free twin blue.

Nothing is told by colour alone.
"""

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
#: Textual's theme that leaves the terminal's own colours alone. It is used if NO_COLOR is set.
PLAIN = "ansi-dark"


#: How strong the colour of an edge is in each shade, from the lowest resistance to the highest.
_EDGE_STRENGTHS = (1, 0.85, 0.7, 0.6, 0.55)
#: The numbers of a terminal's two whites.
_WHITES = ("7", "15")


@cache
def inks(theme_name: str) -> dict[str, Style]:
    """Return the styles that a canvas can draw in, by name.

    Each ink, such as "good", also comes as "good badge", which is reversed, and as "good bar",
    which has the background of the screen's top and bottom bars.
    """
    theme = DARK
    if theme_name == LIGHT.name:
        theme = LIGHT
    styles = _coloured_inks(theme)
    on_bar = Style(bgcolor=str(theme.panel))
    if theme_name == PLAIN:  # Drop the colours, and keep only bold and dim.
        on_bar = Style()
        styles = {
            name: Style(bold=style.bold, dim=name in ("faint", "band"))
            for name, style in styles.items()
        }

    as_badge = Style(reverse=True, bold=True)
    badges = {f"{name} badge": style + as_badge for name, style in styles.items()}
    bars = {f"{name} bar": style + on_bar for name, style in styles.items()}
    return styles | badges | bars


def _coloured_inks(theme: Theme) -> dict[str, Style]:
    background = str(theme.background)
    foreground = str(theme.foreground)

    def faded(colour: str, strength: float) -> str:
        return Color.parse(background).blend(Color.parse(colour), strength).hex

    colours = {
        "text": foreground,
        "strong": f"bold {foreground}",
        "muted": faded(foreground, 0.62),
        "faint": faded(foreground, 0.3),
        "free": theme.primary,
        "band": faded(theme.primary, 0.4),
        "key": f"bold {theme.primary}",
        "input": f"bold {theme.accent}",
        "output": f"bold {theme.secondary}",
        "good": f"bold {theme.success}",
        "warning": f"bold {theme.warning}",
        "bad": f"bold {theme.error}",
    }
    for shade, strength in enumerate(_EDGE_STRENGTHS):
        colours[f"edge{shade}"] = faded(theme.primary, strength)
    return {name: Style.parse(f"{colour} on {background}") for name, colour in colours.items()}


def first_theme() -> str:
    """Return the name of the theme that suits this terminal."""
    if "NO_COLOR" in os.environ:
        return PLAIN
    # Some terminals give their colours as "foreground;background".
    background = os.environ.get("COLORFGBG", "").split(";")[-1]
    if background in _WHITES:
        return LIGHT.name
    return DARK.name
