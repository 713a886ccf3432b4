"""What twinrig is measured against: plain loops with no model of any hardware."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from twinrig import RigSpec, Task

# The digipot that the plain loop assumes: 128 codes over 100 kΩ, and a wiper of 45 Ω.
_CODES = 128
_FULL_OHMS = 100e3
_WIPER_OHMS = 45


def scipy_rate(rig: RigSpec, task: Task, steps: int) -> float:
    """Return the steps a second of the usual method, on an allostery task.

    Each step assembles the Laplacian, and then slices, factorises and solves it for each twin.
    """
    tables = task.document()
    network = rig.network
    a, b = network.ends
    nodes = len(network.nodes)
    inputs = [network.index[node] for node in tables["inputs"]]
    outputs = [network.index[node] for node in tables["targets"]]
    input_volts = np.array(list(tables["inputs"].values()))
    targets = np.array(list(tables["targets"].values()))
    rows = np.concatenate([a, b, a, b])
    columns = np.concatenate([a, b, b, a])
    # Each twin is given as its driven nodes and its floating nodes. The free twin is first.
    twins = [(fixed, np.setdiff1d(np.arange(nodes), fixed)) for fixed in (inputs, inputs + outputs)]
    codes = np.full(len(a), _CODES // 2)

    started = time.perf_counter()
    for _ in range(steps):
        siemens = 1 / (_WIPER_OHMS + codes * _FULL_OHMS / _CODES)
        entries = np.concatenate([siemens, siemens, -siemens, -siemens])
        laplacian = coo_array((entries, (rows, columns))).tocsr()
        known = input_volts
        drops = []
        for fixed, unknown in twins:
            volts = np.empty(nodes)
            volts[fixed] = known
            equations = laplacian[unknown]
            volts[unknown] = splu(equations[:, unknown].tocsc()).solve(
                -(equations[:, fixed] @ known)
            )
            drops.append(np.abs(volts[a] - volts[b]))
            # The clamped twin's outputs are held halfway from the free ones to the targets.
            known = np.concatenate([input_volts, 0.5 * targets + 0.5 * volts[outputs]])
        free_drops, clamped_drops = drops
        codes = np.clip(codes + np.where(clamped_drops > free_drops, 1, -1), 0, _CODES - 1)
    return steps / (time.perf_counter() - started)


def bare_row_s(path: Path, values: Sequence[float], rows: int) -> float:
    """Return the seconds that it takes just to format, write and flush a row, as a record does."""
    layout = "%d,%.6f," + ",%.9g" * len(values) + "\n"
    with path.open("w", encoding="utf-8") as file:
        started = time.perf_counter()
        for step in range(rows):
            file.write(layout % (step, time.perf_counter() - started, *values))
            file.flush()
        return (time.perf_counter() - started) / rows
