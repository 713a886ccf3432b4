"""Check a task against a rig before anything is applied."""

from collections.abc import Iterator, Mapping

import numpy as np

from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import is_pair, nodes_of, output_limits
from controller.tasks.tables import VoltsSource
from controller.tasks.task import Task
from controller.tasks.volts import Units, as_volts
from drivers.errors import InputError
from drivers.ports import Floats
from drivers.spec.network import Network
from drivers.spec.patching import check_roles, plan_patch
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import is_ground


def check_task(task: Task, spec: RigSpec) -> list[str]:
    """Raise if this rig cannot run this task. Return warnings about what it cannot learn."""
    try:
        inputs = [_node(spec, f"inputs.{node}", node) for node in task.inputs]
        outputs = _output_nodes(task, spec)
        _check_reached(task, spec, inputs, outputs)
        _check_task_volts(task, spec)
        check_roles(spec, inputs, outputs)
        _check_grounded(task, spec, inputs, outputs)
    except InputError as error:
        raise InputError(f"{task.name}: {error}") from None

    doubts = [*_doubts_about_data(task, spec), *_targets_out_of_reach(task, spec, inputs)]
    warnings = [f"{task.name}: {doubt}" for doubt in doubts]
    if task.data is None:
        return warnings
    return [*task.data.warnings, *warnings]


def check_voltages(task: Task, spec: RigSpec) -> None:
    """Raise unless the task's voltages are inside the rig's limits, whichever its nodes are."""
    try:
        _check_task_volts(task, spec)
    except InputError as error:
        raise InputError(f"{task.name}: {error}") from None


def check_volts(
    spec: RigSpec, key: str, sources: Mapping[str, VoltsSource], data: Dataset | None
) -> None:
    """Raise unless all of these voltages are inside the rig's limits.

    Args:
        spec: The rig.
        key: What the message calls the voltages. A pair's voltage is a difference.
        sources: For each node or pair: a voltage, a list of them, or the name of a column.
        data: The table that holds the named columns.
    """
    limits = spec.limits
    for node, source in sources.items():
        low = limits.min_volts
        high = limits.max_volts
        allowed = "the limits of"
        if key != "inputs" and is_pair(node):
            low, high = output_limits(node, limits)
            allowed = "what two nodes can differ by on"

        volts = _all_volts(source, data)
        inside = (volts >= low) & (volts <= high)
        if inside.all():
            continue
        row = int(inside.argmin())
        where = ""
        cure = "use a voltage inside them"
        if data and isinstance(source, str):
            where = f" (column {source!r}, {data.place(row)})"
            cure += ", or add scale = true to the task if its columns are in their own units"
        raise InputError(
            f"{key}.{node}: {volts[row]:g} V{where} is outside {allowed} {spec.name}, "
            f"{low:g} to {high:g} V; {cure}"
        )


def _all_volts(source: VoltsSource, data: Dataset | None) -> Floats:
    """Return every voltage that a number, a list or a column's name stands for."""
    if data and isinstance(source, str):
        return data.columns[source]
    return np.atleast_1d(source)


def _node(spec: RigSpec, key: str, name: str) -> str:
    """Return the node as the network spells it, or raise an error that names the task's key."""
    try:
        return spec.network.node(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _output_nodes(task: Task, spec: RigSpec) -> list[str]:
    nodes = []
    for output in task.outputs:
        key = f"{task.table.output_key}.{output}"
        nodes += [_node(spec, key, node) for node in nodes_of(output)]
    return nodes


def _check_task_volts(task: Task, spec: RigSpec) -> None:
    """Check the voltages that are applied as they are stated, and the spans of scaled targets."""
    units = Units(task, spec.limits)
    inputs = {
        node: source for node, source in task.table.inputs.items() if source not in units.inputs
    }
    check_volts(spec, "inputs", inputs, task.data)

    stated = task.table.stated_targets()
    targets = {output: source for output, source in stated.items() if output not in units.targets}
    check_volts(spec, "targets", targets, task.data)
    for output, scale in units.targets.items():
        check_volts(spec, "target_volts", {output: [scale.least_volts, scale.greatest_volts]}, None)


def _check_reached(task: Task, spec: RigSpec, inputs: list[str], outputs: list[str]) -> None:
    unreached = spec.network.unreached(outputs, inputs)
    if unreached:
        raise InputError(
            f"{task.table.output_key}.{unreached[0]}: no path leads to it from any input; "
            "choose another node"
        )


def _check_grounded(task: Task, spec: RigSpec, inputs: list[str], outputs: list[str]) -> None:
    """Raise if a node would be wired to a ground terminal, unless it is an input at 0 V."""
    sources = dict(zip(inputs, task.table.inputs.values(), strict=True))
    for terminal, output in plan_patch(spec, both=inputs, clamped=outputs).drives.items():
        if is_ground(output) and sources.get(terminal.node) != 0:
            raise InputError(
                f"node {terminal.node} would be wired to {output}, which gives only 0 V; "
                f"make it an input at 0 V, or change the order of wiring.outputs in {spec.name}"
            )


def _doubts_about_data(task: Task, spec: RigSpec) -> Iterator[str]:
    if task.data is None or task.given_split is not None:
        return
    yield from task.table.doubts_about(task.data)
    all_volts = Units(task, spec.limits).input_volts()
    for (node, source), volts in zip(task.table.inputs.items(), all_volts.T, strict=True):
        if isinstance(source, str) and np.ptp(volts) == 0:
            where = " in the training rows" if task.scaled else ""
            yield (
                f"inputs.{node}: feature {source!r} is constant{where}, "
                f"so it acts as a fixed {volts[0]:g} V"
            )


def _targets_out_of_reach(task: Task, spec: RigSpec, inputs: list[str]) -> Iterator[str]:
    """Warn of each target that lies outside the span of the inputs that reach its node.

    A node is at a weighted mean of those inputs that it can reach without passing through another.
    A scaled target is expected to stray outside, by its noise.
    """
    if task.table.classifies or task.scaled:
        return
    input_volts = as_volts(task.table.inputs, task.data)
    reach = _Reach(spec.network, inputs)

    for output, source in task.table.stated_targets().items():
        nodes = nodes_of(output)
        felt = input_volts[:, reach.inputs_at(nodes[0])]
        low = felt.min(axis=1)
        high = felt.max(axis=1)
        if is_pair(output):
            subtracted = input_volts[:, reach.inputs_at(nodes[1])]
            low = low - subtracted.max(axis=1)
            high = high - subtracted.min(axis=1)

        targets = _all_volts(source, task.data)
        beyond = (targets < low) | (targets > high)
        if not beyond.any():
            continue
        if task.data is None:
            problem = f"{targets[beyond][0]:g} V is outside the {low[0]:g} to {high[0]:g} V"
        else:
            problem = f"in {beyond.sum()} of {len(beyond)} rows the target is outside the span"
        yield (
            f"targets.{output}: {problem} of the inputs that reach it, "
            "so no resistor network can give it"
        )


class _Reach:
    """Which inputs reach each node without passing through another input."""

    def __init__(self, network: Network, inputs: list[str]) -> None:
        self._network = network
        numbers = [network.index[node] for node in inputs]
        # Without the inputs' edges, the network falls into parts.
        at_first_end, at_second_end = np.isin(network.ends, numbers)
        touches_an_input = at_first_end | at_second_end
        self._part_of_node = network.components(~touches_an_input)

        far_ends = network.ends[::-1]
        self._parts_next_to_input = []
        for number in numbers:
            neighbours = far_ends[network.ends == number]
            self._parts_next_to_input.append(set(self._part_of_node[neighbours]))

    def inputs_at(self, node: str) -> list[bool]:
        """Say for each input whether it reaches this node."""
        part = self._part_of_node[self._network.index[self._network.node(node)]]
        return [part in parts for parts in self._parts_next_to_input]
