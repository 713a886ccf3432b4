"""The network, with the role that a run gave each node."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from controller.records.run import Run
from controller.reports.node_positions import positions
from controller.reports.style import FAINT, INK, INPUT, MUTED, OUTPUT, legible
from controller.tasks.outputs import is_pair, nodes_of, output_named, output_nodes
from drivers.ports import Floats
from drivers.spec.network import Network

#: Past this, edges are finer than a pixel, and a sample of the nodes shows the shape instead.
MOST_EDGES = 20_000
_SAMPLED_NODES = 5000
_NAMED_NODES = 30
#: Any more would run into each other. A small network keeps its nodes further apart.
_CAPTIONS, _CAPTIONS_IF_NAMED = 5, 12
_SIGNED_PAIRS = 25
_VECTOR_POINTS = 1000


def draw_network(axes: Axes, run: Run, *, brief: bool = False) -> None:
    """If `brief`, it has no key and no voltages, and fits a small panel."""
    table = run.info["rig"]["network"]
    network = Network(table["edges"], table.get("positions"))
    points = positions(network)
    _edges(
        axes,
        network,
        points,
        [event["edge"] for event in run.events if event["kind"] == "cut" and "edge" in event],
    )

    inputs = run.info["inputs"]
    outputs = output_nodes(run.info["outputs"])
    named = len(network.nodes) <= _NAMED_NODES and max(map(len, network.nodes)) <= 3
    size = (10 if brief else 17) if named else 7 if len(inputs + outputs) <= 50 else 3
    if len(network.nodes) <= _NAMED_NODES:
        _nodes(axes, points, size, mfc="white", mec=MUTED, mew=0.8)
    for role, nodes, face, rim in (
        ("input", inputs, INPUT, INPUT),
        ("output", outputs, "white", OUTPUT),
    ):
        where = points[[network.index[node] for node in nodes]]
        _nodes(axes, where, size, mfc=face, mec=rim, mew=max(size / 7, 1.5))
        if not brief:
            axes.plot([], [], "o", mfc=face, mec=rim, mew=1.5, label=role)
    _signs(axes, run.info["outputs"], network, points, size)
    if named:
        for node, (x, y) in zip(network.nodes, points, strict=True):
            colour = "white" if node in inputs else INK
            font = size * (0.55 if len(node) == 1 else 0.4)
            axes.text(
                x, y, node, color=colour, size=font, ha="center", va="center_baseline", zorder=4
            )
    if not brief:
        _captions(axes, run, network, points, named=named)
    _frame(axes, points, 0.03 if brief else 0.12)


def _edges(axes: Axes, network: Network, points: Floats, cut: list[str]) -> None:
    count = len(network.edges)
    intact = np.ones(count, dtype=bool)
    intact[[network.edge_index(edge) for edge in cut]] = False
    if count > MOST_EDGES:
        sample = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLED_NODES]]
        axes.plot(
            *sample.T,
            ".",
            ms=2,
            color=FAINT,
            rasterized=True,
            label=f"{count:,} edges: too many to draw",
        )
    else:
        width = float(np.clip(12 / count**0.5, 0.25, 1.8))
        axes.plot(
            *_strokes(points, network, intact),
            color="#aab3bd",
            lw=width,
            rasterized=count > _VECTOR_POINTS,
        )
    if cut:
        axes.plot(*_strokes(points, network, ~intact), color=INPUT, lw=1.2, ls=":", label="cut")


def _strokes(points: Floats, network: Network, chosen: Any) -> Floats:
    """These edges as one line that NaN breaks, which draws far faster than a line for each."""
    first, second = points[network.ends[:, chosen]]
    return np.stack([first, second, np.full_like(first, np.nan)], axis=1).reshape(-1, 2).T


def _nodes(axes: Axes, points: Floats, size: float, **look: Any) -> None:
    axes.plot(
        *points.T,
        "o",
        ms=size,
        zorder=3,
        clip_on=False,
        rasterized=len(points) > _VECTOR_POINTS,
        **look,
    )


def _signs(axes: Axes, outputs: list[str], network: Network, points: Floats, size: float) -> None:
    """A + and a − beside each pair's nodes, clear of the captions above and below."""
    badge = {
        "boxstyle": "circle,pad=0.05",
        "facecolor": OUTPUT,
        "edgecolor": "white",
        "linewidth": 0.6,
    }
    look: dict[str, Any] = {
        "color": "white",
        "weight": "bold",
        "ha": "center",
        "va": "center",
        "bbox": badge,
    }
    beside = size / 2 + 4
    font = max(size / 2, 7.5)
    for pair in islice(filter(is_pair, outputs), _SIGNED_PAIRS):
        for node, sign in zip(nodes_of(pair), "+−", strict=True):
            x, y = points[network.index[node]]
            axes.annotate(
                sign, (x, y), (beside, 0), textcoords="offset points", size=font, zorder=5, **look
            )


def _captions(axes: Axes, run: Run, network: Network, points: Floats, *, named: bool) -> None:
    """Beside each node that has a role: its voltage or its column of the data. A pair's is beside its + node."""
    task = run.info["task"]
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    if len(run.info["inputs"] + run.info["outputs"]) > (_CAPTIONS_IF_NAMED if named else _CAPTIONS):
        return
    stated = task["inputs"] | task.get("targets", {})
    sources = {output_named(network, name): source for name, source in stated.items()}
    if (positive := task.get("positive")) is not None:
        sources[run.info["outputs"][0]] = f"+ for {positive}"
    for names, colour in ((run.info["inputs"], INPUT), (run.info["outputs"], OUTPUT)):
        for name in names:
            words = [
                *[legible(name, 20)] * (not named or is_pair(name)),
                *_source_text(sources.get(name)),
            ]
            x, y = points[network.index[nodes_of(name)[0]]]
            offset = (0, (17 if named else 12) * (1 if y >= middle else -1))
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
            look: dict[str, Any] = {
                "color": colour,
                "size": 8,
                "ha": "center",
                "va": "center",
                "bbox": backing,
            }
            axes.annotate(": ".join(words), (x, y), offset, textcoords="offset points", **look)


def _source_text(source: str | float | list[float] | None) -> list[str]:
    if source is None:
        return []
    if isinstance(source, str):
        return [legible(source, 18)]
    return [legible(", ".join(f"{volts:g}" for volts in np.atleast_1d(source)), 22) + " V"]


def _frame(axes: Axes, points: Floats, share: float) -> None:
    margin = share * (np.ptp(points, axis=0).max() or 1.0)
    axes.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
