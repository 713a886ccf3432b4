"""Figures in the words that the command line, the UI and the reports all use."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path


def error_text(error: float | None, metric: str) -> str:
    if error is None:
        return "not measured"
    return f"{error:.1%} wrong" if metric == "error_rate" else f"{error:.3g} V²"


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def short_path(path: Path) -> str:
    """From the working directory, if it lies under that."""
    with contextlib.suppress(
        ValueError, OSError
    ):  # Another drive on Windows, or a deleted working folder.
        if not (near := os.path.relpath(path)).startswith((os.pardir, "-")):
            return near
    return str(path)


def bench_text(simulated: bool) -> str:
    return "SIMULATED" if simulated else "LIVE"


COUNT_TEXTS = {
    "sag": "readings taken again at a smaller swing because a drive sagged",
    "bad_reading": "readings thrown away as overloaded, NaN or short",
    "retry": "exchanges repeated after a reconnection",
    "stray_step": "steps that an instrument made by losing its trigger level",
    "railed": "clamps held at a voltage limit",
    "extra_clocks": "clocks that were not training steps",
}


def scale_text(scale: str, sigma: float | None, clocks: int) -> str:
    """What fixed a measurement's scale, and what that leaves open."""
    if scale == "relative" or sigma is None:
        return (
            "The scale is RELATIVE: voltages fix only ratios, so each twin's median edge is shown at mid-scale.\n"
            "To fix it, use --calibration, --reference or --known-steps."
        )
    source = {
        "calibration": "the calibration, for chips of nominal size on average",
        "steps": f"known steps ({clocks} clocks, all undone), for chips of nominal size on average",
        "reference": "the reference resistor",
    }[scale]
    return f"The scale is from {source}: ± {sigma:.2%}."


def listed(names: Iterable[str], most: int = 10) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
