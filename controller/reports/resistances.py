"""The resistances that were measured during a run, in the free twin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from controller.figures import style
from controller.records.run import Run
from controller.reports.timeline import draw_timeline, first_steps
from drivers.ports import Floats, Mask
from drivers.spec.network import Network

#: How many edges are in colour by default. More colours are hard to tell apart.
_COLOURED_EDGES = 6
#: Of the edges that moved most, this many are drawn in grey behind the coloured ones.
_GREY_EDGES = 40
#: At most this many measurements are drawn, evenly chosen.
_MOST_ROWS = 500
#: Up to this many measurements, each has a dot.
_MOST_DOTS = 60


class _History(NamedTuple):
    steps: Floats
    #: A row for each of the steps, and a column for each edge.
    values: Floats
    #: What the values are, as the label of their axis.
    label: str


def draw_resistances(
    axes: Axes, runs: Sequence[Run], names: Sequence[str], edges: Sequence[str] | None
) -> None:
    """Draw the resistances against the step, for these runs laid end to end under these names.

    The `edges` are in colour. If that is None, a few edges with unlike histories are chosen.
    """
    draw_timeline(axes, runs, names)
    tables = []
    steps = []
    for run, start in zip(runs, first_steps(runs), strict=True):
        table = run.resistances
        if table is not None:
            tables.append(table)
            steps.append(table["step"] + start)
    if not tables:
        style.leave_blank(axes, "not measured; train with measure_every")
        return

    ohms = np.concatenate([table["free_ohms"] for table in tables])
    ohms = np.where(np.isinf(ohms), np.nan, ohms)  # A cut edge leaves a gap in its line.
    is_relative = np.concatenate([table["scale"] for table in tables]) == "relative"
    history = _thinned(_on_one_scale(np.concatenate(steps), ohms, is_relative))
    _draw_history(axes, history, Network(tables[0]["edges"]), edges)


def _draw_history(
    axes: Axes, history: _History, network: Network, edges: Sequence[str] | None
) -> None:
    steps, values, label = history
    moved = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    most_moved = np.argsort(-moved, kind="stable").tolist()
    if edges is None:
        coloured = _most_unlike(values, most_moved[0])
    else:
        coloured = [network.edge_index(edge) for edge in edges]

    marker = "o" if len(steps) <= _MOST_DOTS else ""
    for edge in most_moved[:_GREY_EDGES]:
        if edge not in coloured:
            axes.plot(steps, values[:, edge], color=style.FAINT, lw=0.8, marker=marker, ms=1.5)
    for edge in coloured:
        name = style.legible(network.edges[edge], 24)
        axes.plot(steps, values[:, edge], label=f"edge {name}", marker=marker, ms=2.5)
    axes.set(ylabel=label, ylim=(0, None))


def _most_unlike(values: Floats, first: int) -> list[int]:
    """Choose edges, from `first` on, each with the history furthest from those chosen before it.

    The edges that moved most would not do, because their lines often lie on top of each other.
    """
    histories = np.nan_to_num(values)
    chosen = [first]
    to_nearest = np.full(values.shape[1], np.inf)
    while len(chosen) < min(_COLOURED_EDGES, len(to_nearest)):
        to_latest = np.linalg.norm(histories - histories[:, chosen[-1:]], axis=0)
        to_nearest = np.minimum(to_nearest, to_latest)
        to_nearest[chosen] = -1
        chosen.append(int(to_nearest.argmax()))
    return sorted(chosen)


def _on_one_scale(steps: Floats, ohms: Floats, is_relative: Mask) -> _History:
    """Put the measurements on one scale, since relative rows beside true ones show false changes.

    If most rows are in true ohms, the others are left out. Otherwise all are made relative.
    """
    if is_relative.mean() < 0.5:
        return _History(steps[~is_relative], ohms[~is_relative] / 1e3, "resistance (kΩ)")
    highest_ohms = np.fmax.reduce(ohms, axis=1, keepdims=True)
    return _History(steps, ohms / highest_ohms, "resistance over the highest")


def _thinned(history: _History) -> _History:
    evenly = np.linspace(0, len(history.steps) - 1, _MOST_ROWS)
    rows = np.unique(evenly.round().astype(int))
    return _History(history.steps[rows], history.values[rows], history.label)
