"""How the commands that look at the edges show their results."""

import math
from collections.abc import Iterable
from typing import Any

from controller.edges.measurement import Measurement
from controller.messages.wording import bench_text, scale_text
from drivers.spec.rig_file import RigSpec

#: The width of a column of resistances, which holds "100.000 ± 10.000".
_OHMS_WIDTH = 17
#: The table shows whole ohms, so a smaller uncertainty would look like none at all.
_LEAST_SHOWN_KILOHMS = 0.001


def heading(spec: RigSpec) -> str:
    """Return the rig's name, with whether it is simulated or live."""
    return f"{spec.name} ({bench_text(spec.simulated)})"


def rig_keys(spec: RigSpec) -> dict[str, Any]:
    """Return the keys by which a JSON result says which rig it came from."""
    return {"rig": spec.name, "simulated": spec.simulated}


def note_lines(notes: Iterable[str]) -> list[str]:
    """Return an indented line for each note of a result."""
    return [f"  note: {note}" for note in notes]


def measurement_text(spec: RigSpec, result: Measurement) -> str:
    """Return a table of every edge's resistance in both twins, and what fixed the scale."""
    codes = result.codes if result.scale == "calibration" else None
    name_width = max(map(len, ("edge", *result.edges)))

    def line(name: str, free: str, clamped: str) -> str:
        return f"  {name:<{name_width}}  {free:>{_OHMS_WIDTH}}  {clamped:>{_OHMS_WIDTH}}"

    header = line("edge", "free, kΩ", "clamped, kΩ")
    if codes is not None:
        header += "      codes"
    lines = [heading(spec), header]

    for place, edge in enumerate(result.edges):
        if edge in result.shorted:
            lines.append(line(edge, "short", "short"))
            continue
        free, clamped = map(_ohms_text, result.ohms[:, place], result.sigma_ohms[:, place])
        row = line(edge, free, clamped)
        if codes is not None:
            free_code, clamped_code = map(_code_text, codes[:, place])
            row += f" {free_code:>5}{clamped_code:>5}"
        lines.append(row.rstrip())

    lines.append(scale_text(result.scale, result.scale_sigma, result.clocks))
    return "\n".join([*lines, *note_lines(result.notes)])


def _ohms_text(ohms: float, sigma_ohms: float) -> str:
    if ohms == math.inf:
        return "cut"
    if not math.isfinite(ohms):
        return "not measured"
    return f"{ohms / 1e3:.3f} ± {max(sigma_ohms / 1e3, _LEAST_SHOWN_KILOHMS):.3f}"


def _code_text(code: float) -> str:
    return str(round(code)) if math.isfinite(code) else ""
