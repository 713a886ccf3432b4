"""How the commands that look at the edges show their progress and their results."""

import math
from collections.abc import Iterable
from typing import Any

from controller.edges.measurement import Measurement
from controller.messages.wording import bench_text, scale_text
from drivers.spec.rig_file import RigSpec


def heading(spec: RigSpec) -> str:
    return f"{spec.name} ({bench_text(spec.simulated)})"


def about(spec: RigSpec) -> dict[str, Any]:
    return {"rig": spec.name, "simulated": spec.simulated}


def note_lines(notes: Iterable[str]) -> list[str]:
    return [f"  note: {note}" for note in notes]


def measurement_text(spec: RigSpec, result: Measurement) -> str:
    width = max(map(len, ("edge", *result.edges)))
    coded = result.scale == "calibration" and result.codes is not None
    lines = [
        heading(spec),
        f"  {'edge':<{width}}  {'free, kΩ':>17}  {'clamped, kΩ':>17}" + "      codes" * coded,
    ]
    for i, edge in enumerate(result.edges):
        cells = [
            f"{_ohms_text(result.ohms[twin, i], result.sigma_ohms[twin, i]):>17}" for twin in (0, 1)
        ]
        if edge in result.shorted:
            cells = [f"{'short':>17}"] * 2
        elif coded and result.codes is not None:
            cells.append(
                "".join(
                    f"{round(code) if math.isfinite(code) else '':>5}"
                    for code in result.codes[:, i]
                )[1:]
            )
        lines.append(f"  {edge:<{width}}  {'  '.join(cells)}".rstrip())
    return "\n".join(
        [
            *lines,
            scale_text(result.scale, result.scale_sigma, result.clocks),
            *note_lines(result.notes),
        ]
    )


def _ohms_text(ohms: float, sigma_ohms: float) -> str:
    if not math.isfinite(ohms):
        return "cut" if ohms == math.inf else "not measured"
    return f"{ohms / 1e3:.3f} ± {max(sigma_ohms / 1e3, 0.001):.3f}"
