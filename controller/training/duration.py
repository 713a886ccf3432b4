"""How long a run will take on the bench, worked out without touching it."""

from typing import NamedTuple

from controller.tasks.examples.factory import make_examples
from controller.tasks.task import Task
from controller.training.advice import evaluation_advice
from controller.training.settings import Settings
from drivers.ports import Scanner
from drivers.rig.channels import takes_sequences
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RigSpec


class Estimate(NamedTuple):
    seconds: float
    #: How to spend less of them on evaluation; empty unless it takes most.
    advice: str


def estimate_run(task: Task, spec: RigSpec, settings: Settings) -> Estimate:
    """Counts the calls, conversions and waits, at the rig file's `timing.call_s` and `timing.channel_s`."""
    timing = spec.timing
    hard = settings.sampling == "hard"
    examples = make_examples(task, spec, settings.seed, hard=hard)
    devices = make_devices(spec)
    can_scan = any(isinstance(device, Scanner) for device in devices.values())
    sequenced = takes_sequences(spec.wiring, devices)
    nodes = len(task.inputs) + len(task.output_nodes)

    def probe_s(rows: int) -> float:
        calls = 1 if can_scan and rows > 1 else rows if sequenced else 2 * rows
        return calls * timing.call_s + rows * (timing.settle_s + nodes * timing.channel_s)

    # A sequence's hold passes while the next request is on its way.
    calls_s = (
        timing.call_s + max(timing.call_s, timing.cascade_s)
        if sequenced
        else 4 * timing.call_s + timing.cascade_s
    )
    step_s = calls_s + 2 * timing.settle_s + 2 * nodes * timing.channel_s
    tested = 1 / settings.eval_every if settings.eval_every else 0.0
    watched = (
        1.0
        if settings.stop_after
        else tested
        if settings.end_on_best or settings.stop_at is not None
        else 0.0
    )
    step_s += sum(
        share * probe_s(rows)
        for rows, share in examples.probes_per_step(watched=watched, tested=tested)
    )
    evaluations = 1 + (-(-settings.steps // settings.eval_every) if settings.eval_every else 1)
    test_rows = len(examples.test_inputs)
    basis = settings.eval == "basis"
    evaluation_s = evaluations * probe_s(min(test_rows, len(task.inputs)) if basis else test_rows)
    last_pass_s = probe_s(test_rows) if basis else 0.0
    seconds = settings.steps * step_s + evaluation_s + last_pass_s
    return Estimate(seconds, evaluation_advice(evaluation_s, seconds, settings, examples))
