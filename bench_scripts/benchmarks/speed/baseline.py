"""What twinrig is measured against: plain loops with no model of any hardware."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from twinrig import RigSpec, Task


def scipy_rate(rig: RigSpec, task: Task, steps: int) -> float:
    """Steps a second of the usual method: assemble the Laplacian, slice it, factorise and solve each twin."""
    tables = task.document()
    network = rig.network
    a, b = network.ends
    nodes = len(network.nodes)
    inputs, outputs = (
        [network.index[node] for node in tables[role]] for role in ("inputs", "targets")
    )
    input_volts, targets = (np.array(list(tables[role].values())) for role in ("inputs", "targets"))
    rows = np.concatenate([a, b, a, b])
    columns = np.concatenate([a, b, b, a])
    twins = [(fixed, np.setdiff1d(np.arange(nodes), fixed)) for fixed in (inputs, inputs + outputs)]
    codes = np.full(len(a), 64)

    started = time.perf_counter()
    for _ in range(steps):
        siemens = 1 / (45 + codes * 100e3 / 128)
        laplacian = coo_array(
            (np.concatenate([siemens, siemens, -siemens, -siemens]), (rows, columns))
        ).tocsr()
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
            known = np.concatenate([input_volts, 0.5 * targets + 0.5 * volts[outputs]])
        codes = np.clip(codes + np.where(drops[1] > drops[0], 1, -1), 0, 127)
    return steps / (time.perf_counter() - started)


def bare_row_s(path: Path, values: Sequence[float], rows: int) -> float:
    """Seconds for each row of a loop that only formats, writes and flushes it, just as the record does."""
    layout = "%d,%.6f," + ",%.9g" * len(values) + "\n"
    with path.open("w", encoding="utf-8") as file:
        started = time.perf_counter()
        for step in range(rows):
            file.write(layout % (step, time.perf_counter() - started, *values))
            file.flush()
        return (time.perf_counter() - started) / rows
