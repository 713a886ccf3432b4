"""Write a task in a form that is checked as it is typed, and save it as a task file."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar, get_args

from textual.binding import Binding, BindingType
from textual.containers import Grid, Vertical
from textual.suggester import SuggestFromList
from textual.widget import Widget
from textual.widgets import Input, Static

from controller.messages.terminal import plain
from controller.tasks.tables import Method
from controller.tasks.task import Task
from controller.tui import typed
from controller.tui.keys import hint
from controller.tui.screens.dialog import Prompt
from controller.tui.screens.files import FileNames
from controller.tui.screens.preview import TaskDialog
from drivers.errors import InputError

_FIELDS = {
    "inputs": ("Inputs", "A=5, B=0"),
    "targets": ("Outputs", "C=2.5, or a pair: H-B=-1"),
    "eta": ("Eta", "at most 1"),
    "steps": ("Steps", "300"),
    "method": ("Method", "standard, best or paper"),
    "data": ("Data", "optional CSV file"),
    "label": ("Label", "column"),
    "positive": ("Positive", "a class"),
}
#: Short fields share a row, so that the form fits 24 lines.
_SHORT = ("eta", "steps", "label", "positive")
_FORM_HELP = "Write node=volts. With data, node=column. With a label, outputs are bare: C, or H-B."


class TaskForm(TaskDialog):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+s", "save"),
        # With priority, the focus moves before the next key is routed, even when a slow link delivers both at once.
        Binding("tab,down", "app.focus_next", priority=True),
        Binding("shift+tab,up", "app.focus_previous", priority=True),
    ]

    def __init__(self, base: Task | None) -> None:
        hints = [
            hint("enter", "start"),
            hint("ctrl+s", "save as a file"),
            hint("tab", "next"),
            hint("escape", "cancel"),
        ]
        super().__init__("Write a task", hints)
        self._base = base
        self._saved: tuple[typed.Fields, Path] | None = None
        first = typed.Fields() if base is None else typed.Fields.of(base)
        self._inputs = {
            name: Input(
                plain(value),
                _FIELDS[name][1],
                id=name,
                select_on_focus=name in ("eta", "steps", "method"),
            )
            for name, value in first._asdict().items()
        }
        self._inputs["data"].suggester = FileNames(".csv")
        self._inputs["method"].suggester = SuggestFromList(get_args(Method))

    def body(self) -> Iterable[Widget]:
        cells: list[Widget] = []
        for name, (label, _) in _FIELDS.items():
            cells += [
                Static(label, id=f"{name}-label"),
                self._inputs[name].set_class(name not in _SHORT, "long"),
            ]
        fields = Grid(*cells, id="fields")
        yield Vertical(fields, self.verdict, Static(_FORM_HELP, classes="about"), id="side")
        yield self.network

    @property
    def _fields(self) -> typed.Fields:
        return typed.Fields(**{name: field.value for name, field in self._inputs.items()})

    def on_input_changed(self) -> None:
        if self._fields.inputs or self._fields.targets:
            self.check(partial(self._fields.task, self._base))

    def on_input_submitted(self) -> None:
        self.check(partial(self._fields.task, self._base), self._start)

    def action_save(self) -> None:
        self.check(partial(self._fields.task, self._base), self._ask_where)

    def _start(self, task: Task) -> None:
        saved = self._saved is not None and self._saved[0] == self._fields
        self.answer(replace(task, name=str(self._saved[1])) if self._saved and saved else task)

    def _ask_where(self, task: Task) -> None:
        about = "The file to write. Any data are copied beside it."
        name = "task.toml" if self._saved is None else str(self._saved[1])
        self.app.push_screen(
            Prompt("Save the task", about, self._vacant, name), partial(self._save, task)
        )

    def _vacant(self, text: str) -> Path:
        path = typed.path(text)
        if typed.exists(path) and (self._saved is None or path != self._saved[1]):
            raise InputError(f"{path}: exists already; choose another name")
        return path

    def _save(self, task: Task, path: Path | None) -> None:
        if path is None:
            return
        try:
            task.save(path)
        except InputError as error:
            self.verdict.say(str(error), "bad")
        else:
            self._saved = self._fields, path
            self.verdict.say(f"saved as {path}", "good")
