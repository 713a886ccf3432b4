"""The base of the dialogs that check a task against the rig, and draw it, before it is started."""

import asyncio
from collections.abc import Callable
from functools import partial

from controller.tasks.checks import check_task
from controller.tasks.outputs import output_named
from controller.tasks.task import Task
from controller.tui.keys import Key
from controller.tui.panels.network import BARE_NETWORK, NetworkPanel, Preview
from controller.tui.screens.dialog import Dialog, Verdict
from controller.watching.frame import Roles
from drivers.errors import InputError
from drivers.spec.network import Network

#: A check that only previews waits this long first, so that it does not hold up typing.
_TYPING_S = 0.12


class TaskDialog(Dialog[Task]):
    """A dialog whose result is a task. A subclass puts `verdict` and `network` in its body."""

    def __init__(self, title: str, hints: list[Key]) -> None:
        super().__init__(title, hints, "large")
        self.verdict = Verdict()
        self.network = NetworkPanel()
        self.network.preview = BARE_NETWORK

    def check(self, make: Callable[[], Task], then: Callable[[Task], object] | None = None) -> None:
        """Begin to check a task and to show the outcome, and give up any earlier check.

        Args:
            make: Makes the task. It is called on another thread, as a data file may be large.
            then: Called with the task, if it fits the rig.
        """
        self.run_worker(partial(self._check, make, then), exclusive=True)  # type: ignore[arg-type]

    async def _check(self, make: Callable[[], Task], then: Callable[[Task], object] | None) -> None:
        if then is None:
            await asyncio.sleep(_TYPING_S)
        try:
            task = await asyncio.to_thread(make)
            warnings = await asyncio.to_thread(check_task, task, self.view.spec)
        except InputError as error:
            self.verdict.say(str(error).removeprefix("form: "), "bad")
            self.network.preview = BARE_NETWORK
            return

        if warnings:
            self.verdict.say(warnings[0].removeprefix("form: "), "warning")
        else:
            self.verdict.say(_description(task), "good")
        self.network.preview = _preview(task, self.view.spec.network)
        self.network.repaint()
        if then is not None:
            then(task)


def _preview(task: Task, network: Network) -> Preview:
    """Return the task's roles and its fixed voltages, with nodes spelt as the network has them."""
    named = partial(output_named, network)
    table = task.document()
    # Each node is given one voltage, a list of them or a column's name. Show single voltages.
    sources = {**table["inputs"], **table.get("targets", {})}
    volts = {named(name): value for name, value in sources.items() if isinstance(value, float)}
    roles = Roles(tuple(map(named, task.inputs)), tuple(map(named, task.outputs)))
    return Preview(roles, volts)


def _description(task: Task) -> str:
    table = task.table
    steps = f"{table.steps:,} steps"
    if table.method == "best":
        steps = f"at most {steps}"
    text = f"{task.kind}: {steps} at eta {table.eta:g}"
    if table.method is not None:
        text += f", by the {table.method} method"
    positive = task.document().get("positive")
    if positive is not None:
        text += f". A positive {task.outputs[0]} means {positive}."
    return text
