"""Check a task against a rig before anything is applied."""

from collections.abc import Iterator, Mapping

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import is_pair, nodes_of
from controller.tasks.task import Task
from controller.tasks.volts import as_volts
from drivers.errors import InputError
from drivers.spec.patching import check_roles, plan_patch
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import is_ground


def check_task(task: Task, spec: RigSpec) -> list[str]:
    """Raise if this rig cannot run this task. Return warnings about what it can run but not learn."""
    table = task.table
    output_key = task.table.output_key
    try:
        inputs = [_node(spec, f"inputs.{node}", node) for node in task.inputs]
        outputs = [
            _node(spec, f"{output_key}.{name}", node)
            for name in task.outputs
            for node in nodes_of(name)
        ]
        for node in spec.network.unreached(outputs, inputs):
            raise InputError(
                f"{output_key}.{node}: no path leads to it from any input; choose another node"
            )
        as_stated = {
            n: v for n, v in table.inputs.items() if not (table.classifies and isinstance(v, str))
        }
        check_volts(spec, "inputs", as_stated, task.data)
        check_volts(spec, "targets", table.stated_targets(), task.data)
        check_roles(spec, inputs, outputs)
        _check_grounded(task, spec, inputs, outputs)
    except InputError as error:
        raise InputError(f"{task.name}: {error}") from None
    doubts = [*_thin_data(task), *_out_of_reach(task, spec, inputs)]
    warnings = [f"{task.name}: {doubt}" for doubt in doubts]
    return [*(task.data.warnings if task.data is not None else ()), *warnings]


def check_volts(
    spec: RigSpec, key: str, sources: Mapping[str, float | str | list[float]], data: Dataset | None
) -> None:
    for node, source in sources.items():
        low = spec.limits.min_volts
        high = spec.limits.max_volts
        what = "the limits of"
        if key == "targets" and is_pair(node):
            low, high, what = low - high, high - low, "what two nodes can differ by on"
        volts = data.columns[source] if data and isinstance(source, str) else np.atleast_1d(source)
        for row in np.flatnonzero(~((volts >= low) & (volts <= high)))[:1]:
            where = (
                f" (column {source!r}, {data.place(row)})"
                if data and isinstance(source, str)
                else ""
            )
            raise InputError(
                f"{key}.{node}: {volts[row]:g} V{where} is outside {what} {spec.name}, {low:g} to {high:g} V; "
                "use a voltage inside them"
            )


def _check_grounded(task: Task, spec: RigSpec, inputs: list[str], outputs: list[str]) -> None:
    """A node whose cable comes from a ground terminal can only be an input that stays at 0 V."""
    sources = dict(zip(inputs, task.table.inputs.values(), strict=True))
    for terminal, output in plan_patch(spec, both=inputs, clamped=outputs).drives.items():
        if is_ground(output) and sources.get(terminal.node) != 0:
            raise InputError(
                f"node {terminal.node} would be wired to {output}, which gives only 0 V; make it an input at 0 V, "
                f"or change the order of wiring.outputs in {spec.name}"
            )


def _node(spec: RigSpec, key: str, name: str) -> str:
    try:
        return spec.network.node(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _thin_data(task: Task) -> Iterator[str]:
    table = task.table
    data = task.data
    if data is None:
        return
    yield from table.doubts_about(data)
    for node, source in table.inputs.items():
        if isinstance(source, str) and np.ptp(data.columns[source]) == 0:
            yield f"inputs.{node}: feature {source!r} is constant, so it acts as a fixed {data.columns[source][0]:g} V"


def _out_of_reach(task: Task, spec: RigSpec, inputs: list[str]) -> Iterator[str]:
    """A node is at a weighted mean of those inputs that it can reach without passing through another."""
    table = task.table
    network = spec.network
    if table.classifies:
        return
    volts = as_volts(table.inputs, task.data)
    numbers = [network.index[node] for node in inputs]
    labels = network.components(np.isin(network.ends, numbers).sum(axis=0) == 0)
    touches = [set(labels[network.ends[::-1][network.ends == number]]) for number in numbers]
    for written, source in table.stated_targets().items():
        parts = [labels[network.index[network.node(node)]] for node in nodes_of(written)]
        felt = [volts[:, [part in touched for touched in touches]] for part in parts]
        low = felt[0].min(axis=1)
        high = felt[0].max(axis=1)
        if is_pair(written):
            low = low - felt[1].max(axis=1)
            high = high - felt[1].min(axis=1)
        targets = (
            task.data.columns[source]
            if task.data and isinstance(source, str)
            else np.atleast_1d(source)
        )
        beyond = (targets < low) | (targets > high)
        if beyond.any():
            which = (
                f"{targets[beyond][0]:g} V is outside the {low[0]:g} to {high[0]:g} V"
                if task.data is None
                else f"in {beyond.sum()} of {len(beyond)} rows the target is outside the span"
            )
            yield f"targets.{written}: {which} of the inputs that reach it, so no resistor network can give it"
