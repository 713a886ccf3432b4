"""Write a task in a form that is checked as it is typed, and save it as a task file."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple, get_args

from textual.binding import Binding, BindingType
from textual.containers import Grid, Vertical
from textual.suggester import SuggestFromList
from textual.widget import Widget
from textual.widgets import Input, Static

from controller.messages.terminal import plain
from controller.tasks.choices import Method
from controller.tasks.task import Task
from controller.tui import typed
from controller.tui.keys import hint
from controller.tui.screens.dialog import Prompt
from controller.tui.screens.files import FileNames
from controller.tui.screens.preview import TaskDialog
from drivers.errors import InputError


class _Look(NamedTuple):
    """How a field of the form is shown."""

    label: str
    #: What the field shows while it is empty.
    placeholder: str
    #: Short fields share a row, so that the form fits 24 lines.
    short: bool = False
    #: Its text is selected when it gets the focus, so that typing replaces it.
    typed_over: bool = False


class _Saved(NamedTuple):
    """What the form held when it was last saved, and the file that was written."""

    fields: typed.Fields
    path: Path


#: The fields in their order on the screen, by their names in `typed.Fields`.
_LOOKS = {
    "inputs": _Look("Inputs", "A=5, B=0"),
    "targets": _Look("Outputs", "C=2.5, or a pair: H-B=-1"),
    "eta": _Look("Eta", "at most 1", short=True, typed_over=True),
    "steps": _Look("Steps", "300", short=True, typed_over=True),
    "method": _Look("Method", "standard, best or paper", typed_over=True),
    "data": _Look("Data", "optional CSV file"),
    "label": _Look("Label", "column", short=True),
    "positive": _Look("Positive", "a class", short=True),
}
_FORM_HELP = "Write node=volts. With data, node=column. With a label, outputs are bare: C, or H-B."


class TaskForm(TaskDialog):
    """The form for a task, filled in from `base` if there is one. Its result is the task."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+s", "save"),
        # With priority, the focus moves before the next key is routed, even when a slow link
        # delivers both keys at once.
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
        self._saved: _Saved | None = None
        fields = typed.Fields()
        if base is not None:
            fields = typed.Fields.of(base)
        self._inputs = {name: _make_input(name, text) for name, text in fields._asdict().items()}
        self._inputs["data"].suggester = FileNames(".csv")
        self._inputs["method"].suggester = SuggestFromList(get_args(Method))

    def body(self) -> Iterable[Widget]:
        """Lay out the labelled fields and the verdict, with the network beside them."""
        cells: list[Widget] = []
        for name, look in _LOOKS.items():
            cells.append(Static(look.label, id=f"{name}-label"))
            cells.append(self._inputs[name])
        fields = Grid(*cells, id="fields")
        yield Vertical(fields, self.verdict, Static(_FORM_HELP, classes="about"), id="side")
        yield self.network

    def on_input_changed(self) -> None:
        """Check the task, unless the form is still blank."""
        if self._fields.inputs or self._fields.targets:
            self._check_form()

    def on_input_submitted(self) -> None:
        """Close with the task, if it is a good one."""
        self._check_form(then=self._start)

    def action_save(self) -> None:
        """Save the task as a file, if it is a good one."""
        self._check_form(then=self._ask_where)

    @property
    def _fields(self) -> typed.Fields:
        return typed.Fields(**{name: field.value for name, field in self._inputs.items()})

    def _check_form(self, then: Callable[[Task], None] | None = None) -> None:
        self.check(partial(self._fields.task, self._base), then)

    def _start(self, task: Task) -> None:
        """Close with the task. If it is just as it was saved, it is named after its file."""
        if self._saved is not None and self._saved.fields == self._fields:
            task = replace(task, name=str(self._saved.path))
        self.answer(task)

    def _ask_where(self, task: Task) -> None:
        about = "The file to write. Any data are copied beside it."
        name = "task.toml"
        if self._saved is not None:
            name = str(self._saved.path)
        prompt = Prompt("Save the task", about, self._vacant_path, name)
        self.app.push_screen(prompt, partial(self._save, task))

    def _vacant_path(self, text: str) -> Path:
        """Read a file's name. The only file that may be replaced is the one that was last saved."""
        path = typed.path(text)
        is_ours = self._saved is not None and path == self._saved.path
        if typed.exists(path) and not is_ours:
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
            self._saved = _Saved(self._fields, path)
            self.verdict.say(f"saved as {path}", "good")


def _make_input(name: str, text: str) -> Input:
    look = _LOOKS[name]
    return Input(
        plain(text),
        placeholder=look.placeholder,
        id=name,
        classes="" if look.short else "long",
        select_on_focus=look.typed_over,
        # The form does its own checking. Textual's would style the field twice as the form opens.
        validate_on=(),
    )
