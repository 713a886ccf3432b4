"""A dialog that checks a task against the rig, and draws it on the network, before it is started."""

import asyncio
from collections.abc import Callable
from functools import partial

from controller.tasks.checks import check_task
from controller.tasks.outputs import output_named
from controller.tasks.task import Task
from controller.tui.keys import Key
from controller.tui.panels.network import NetworkPanel
from controller.tui.screens.dialog import Dialog, Verdict
from controller.watching.frame import Roles
from drivers.errors import InputError

_TYPING_S = 0.12


class TaskDialog(Dialog[Task]):
    def __init__(self, title: str, hints: list[Key]) -> None:
        super().__init__(title, hints, "large")
        self.verdict = Verdict()
        self.network = NetworkPanel()
        self.network.preview = Roles(), {}

    def check(self, make: Callable[[], Task], then: Callable[[Task], object] | None = None) -> None:
        """Off the screen's thread, since a task may have a large data file."""
        self.run_worker(partial(self._check, make, then), exclusive=True)  # type: ignore[arg-type]

    async def _check(self, make: Callable[[], Task], then: Callable[[Task], object] | None) -> None:
        if then is None:
            # It starts nothing, so it can wait until the screen has answered the key, or for the next key.
            await asyncio.sleep(_TYPING_S)
        try:
            task = await asyncio.to_thread(make)
            warnings = await asyncio.to_thread(check_task, task, self.view.spec)
        except InputError as error:
            self.verdict.say(str(error).removeprefix("form: "), "bad")
            self.network.preview = Roles(), {}
            return
        if warnings:
            self.verdict.say(warnings[0].removeprefix("form: "), "warning")
        else:
            self.verdict.say(_description(task), "good")
        named = partial(output_named, self.view.spec.network)
        table = task.document()
        sources = {**table["inputs"], **table.get("targets", {})}
        volts = {named(name): value for name, value in sources.items() if isinstance(value, float)}
        self.network.preview = (
            Roles(tuple(map(named, task.inputs)), tuple(map(named, task.outputs))),
            volts,
        )
        self.network.repaint()
        if then is not None:
            then(task)


def _description(task: Task) -> str:
    table = task.table
    text = f"{task.kind}: {'at most ' * (table.method == 'best')}{table.steps:,} steps at eta {table.eta:g}"
    if table.method is not None:
        text += f", by the {table.method} method"
    if (positive := task.document().get("positive")) is not None:
        text += f". A positive {task.outputs[0]} means {positive}."
    return text
