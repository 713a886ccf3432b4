"""Figures in the words that the command line, the UI and the reports all use."""

import os
import textwrap
from collections.abc import Iterable
from pathlib import Path

#: What each of the counts in a run's summary is a count of.
COUNT_TEXTS = {
    "sag": "readings taken again at a smaller swing because a drive sagged",
    "bad_reading": "readings thrown away as overloaded, NaN or short",
    "retry": "exchanges repeated after a reconnection",
    "stray_step": "steps that an instrument made by losing its trigger level",
    "railed": "clamps held at a voltage limit",
    "extra_clocks": "clocks that were not training steps",
}

#: Paragraphs of advice are wrapped at this many columns, so that they read well in a wide terminal.
_PARAGRAPH_COLUMNS = 100


def error_text(error: float | None, metric: str) -> str:
    """Return an error with its unit: a share wrong for the metric "error_rate", and else V²."""
    if error is None:
        return "not measured"
    if metric == "error_rate":
        return f"{error:.1%} wrong"
    return f"{error:.3g} V²"


def figure_text(value: float | None) -> str:
    """Return a quantity in the user's units to three figures, written out unless it is extreme."""
    if value is None:
        return "not measured"
    rounded = float(f"{value:.3g}")
    if 100 <= abs(rounded) < 1e9:
        return f"{rounded:,.0f}"
    return f"{value:#.3g}"


def r_squared_text(r_squared: float | None) -> str:
    """Return an R² to three decimals. One that is far below zero needs no more than its size."""
    if r_squared is None:
        return "not measured"
    if abs(r_squared) >= 10:
        return figure_text(r_squared)
    return f"{r_squared:z.3f}"


def duration_text(seconds: float) -> str:
    """Return a duration in seconds, minutes or hours, to about two figures."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def short_path(path: Path) -> str:
    """Return a path from the working folder if it lies under that, and otherwise as it is."""
    try:
        relative = os.path.relpath(path)
    except (ValueError, OSError):  # It is on another drive, or the working folder was deleted.
        return str(path)
    if relative.startswith((os.pardir, "-")):  # A command would take a leading dash for a flag.
        return str(path)
    return relative


def bench_text(simulated: bool) -> str:
    """Return the word that tells simulated results from those of real instruments."""
    return "SIMULATED" if simulated else "LIVE"


def scale_text(scale: str, sigma: float | None, clocks: int) -> str:
    """Say what fixed a measurement's scale, which turns ratios into ohms, and how well.

    Args:
        scale: The source of the scale: "relative", "calibration", "steps" or "reference".
        sigma: The scale's standard error as a fraction, or None if the scale is unknown.
        clocks: The number of clocks that were sent to make known steps.
    """
    if scale == "relative" or sigma is None:
        return (
            "The scale is RELATIVE: voltages fix only ratios, "
            "so each twin's median edge is shown at mid-scale.\n"
            "To fix it, use --calibration, --reference or --known-steps."
        )
    sources = {
        "calibration": "the calibration, for chips of nominal size on average",
        "steps": f"known steps ({clocks} clocks, all undone), for chips of nominal size on average",
        "reference": "the reference resistor",
    }
    return f"The scale is from {sources[scale]}: ± {sigma:.2%}."


def listed(names: Iterable[str], most: int = 10) -> str:
    """Join the first `most` names with commas, and say how many more there are."""
    names = list(names)
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


def sentence(clause: str) -> str:
    """Return a clause with a capital letter and a full stop."""
    return f"{clause[:1].upper()}{clause[1:].removesuffix('.')}."


def wrapped(paragraph: str, *, first_indent: str = "", break_on_hyphens: bool = False) -> str:
    """Break a paragraph into lines. All but the first are indented by two spaces.

    By default no line ends at a hyphen, since that could split a name such as A-B.
    """
    return textwrap.fill(
        paragraph,
        _PARAGRAPH_COLUMNS,
        initial_indent=first_indent,
        subsequent_indent="  ",
        break_on_hyphens=break_on_hyphens,
    )
