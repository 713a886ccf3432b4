"""The resistances that were measured along the way, in the free twin."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from controller.records.run import Run
from controller.reports import style
from controller.reports.curves import end_to_end
from drivers.ports import Floats
from drivers.spec.network import Network

_COLOURED_EDGES = 6
_GREY_EDGES = 40
_MOST_ROWS = 500


def draw_resistances(
    axes: Axes, runs: Sequence[Run], names: Sequence[str], edges: Sequence[str] | None
) -> None:
    """With no `edges` named, a few with unlike histories are in colour."""
    parts = [(run.resistances, start) for run, start in end_to_end(axes, runs, names)]
    measured = [(found, start) for found, start in parts if found is not None]
    if not measured:
        style.leave_blank(axes, "not measured; train with measure_every")
        return
    network = Network(measured[0][0]["edges"])
    steps = np.concatenate([found["step"] + start for found, start in measured])
    ohms = np.concatenate([found["free_ohms"] for found, _ in measured])
    relative = np.concatenate([found["scale"] for found, _ in measured]) == "relative"
    kept, values, unit = _on_one_scale(np.where(np.isinf(ohms), np.nan, ohms), relative)
    rows = np.unique(np.linspace(0, len(values) - 1, _MOST_ROWS).round().astype(int))
    steps = steps[kept][rows]
    values = values[rows]

    moved = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    ranked = np.argsort(-moved, kind="stable").tolist()
    chosen = (
        _most_unlike(values, ranked[0])
        if edges is None
        else [network.edge_index(edge) for edge in edges]
    )
    marker = "o" if len(steps) <= 60 else ""
    for edge in [edge for edge in ranked[:_GREY_EDGES] if edge not in chosen]:
        axes.plot(steps, values[:, edge], color=style.FAINT, lw=0.8, marker=marker, ms=1.5)
    for edge in chosen:
        label = f"edge {style.legible(network.edges[edge], 24)}"
        axes.plot(steps, values[:, edge], label=label, marker=marker, ms=2.5)
    axes.set(ylabel=unit, ylim=(0, None))


def _most_unlike(values: Floats, first: int) -> list[int]:
    """Each is the edge furthest from those before it. Those that moved most often lie on top of each other."""
    histories = np.nan_to_num(values)
    chosen = [first]
    apart = np.full(values.shape[1], np.inf)
    while len(chosen) < min(_COLOURED_EDGES, len(apart)):
        apart = np.minimum(apart, np.linalg.norm(histories - histories[:, chosen[-1:]], axis=0))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    return sorted(chosen)


def _on_one_scale(
    ohms: Floats, relative: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], Floats, str]:
    """The rows to draw, their values and their unit. Relative rows beside true ones would show false changes."""
    if relative.mean() < 0.5:
        return ~relative, ohms[~relative] / 1e3, "resistance (kΩ)"
    return (
        np.ones_like(relative),
        ohms / np.fmax.reduce(ohms, axis=1, keepdims=True),
        "resistance over the highest",
    )
