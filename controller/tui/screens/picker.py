"""Pick a built-in task or a task file."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import ClassVar

from textual.binding import BindingType
from textual.containers import Vertical
from textual.content import Content
from textual.widget import Widget
from textual.widgets import OptionList, Static
from textual.widgets.option_list import Option

from controller.messages.terminal import plain
from controller.tasks.task import Task, load_task
from controller.tui import typed
from controller.tui.keys import hint
from controller.tui.screens.dialog import Prompt, literal
from controller.tui.screens.files import FileNames
from controller.tui.screens.form import TaskForm
from controller.tui.screens.preview import TaskDialog
from controller.watching.frame import Roles
from drivers.errors import InputError
from drivers.files.names import fold
from drivers.files.tables import read_toml

_BUILT_IN = {
    "allostery": "hold three outputs at 3 V",
    "regression": "two linear functions",
    "iris": "three species of flower",
    "divider": "follow four targets",
}
_MOST_FILES = 100
_MOST_BYTES = 50_000


def _may_be_task(path: Path) -> bool:
    """A damaged file is listed, so that its mistake can be seen. Rig files and other programs' files are not."""
    try:
        return (
            path.is_file()
            and path.stat().st_size < _MOST_BYTES
            and "kind" in map(fold, read_toml(path))
        )
    except (InputError, OSError):
        return True


class TaskPicker(TaskDialog):
    BINDINGS: ClassVar[list[BindingType]] = [("w", "edit"), ("space", "choose")]

    def __init__(self) -> None:
        super().__init__(
            "Pick a task",
            [hint("enter", "start"), hint("w", "edit in a form"), hint("escape", "cancel")],
        )
        self._names = [
            *_BUILT_IN,
            *map(str, filter(_may_be_task, sorted(Path().glob("*.toml"))[:_MOST_FILES])),
        ]
        if self.view.spec.network.nodes == (
            "A",
            "B",
            "C",
        ):  # The divider is the one task that fits it.
            self._names.sort(key=lambda name: name != "divider")
        options = [
            Content.assemble(f"{plain(name):11}", (_BUILT_IN.get(name, ""), "dim"))
            for name in self._names
        ]
        self._list = OptionList(
            *options, Option("Another file…", "file"), Option("New, in a form…", "form")
        )

    def body(self) -> Iterable[Widget]:
        about = "The edges are not reset: a task starts from what they hold, and trains over it."
        about += " The run in progress is stopped." * self.view.in_run
        yield Vertical(self._list, self.verdict, Static(literal(about), classes="about"), id="side")
        yield self.network

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        if event.option.id is None:
            self.check(partial(load_task, self._names[event.option_index]))
        else:
            self.workers.cancel_node(self)
            self.verdict.say("")
            self.network.preview = Roles(), {}

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        if event.option.id == "form":
            self._open_form(None)
        elif event.option.id == "file":
            about = "The path of a task file. → accepts the name that is offered."
            self.app.push_screen(
                Prompt("Task file", about, typed.existing_file, "", FileNames(".toml")),
                self._start_file,
            )
        else:
            self._start_file(self._names[event.option_index])

    def action_choose(self) -> None:
        self._list.action_select()

    def action_edit(self) -> None:
        if (place := self._list.highlighted or 0) < len(self._names):
            self.check(partial(load_task, self._names[place]), self._open_form)
        else:
            self._open_form(None)

    def _start_file(self, name: str | None) -> None:
        if name is not None:
            self.check(partial(load_task, name), self.answer)

    def _open_form(self, base: Task | None) -> None:
        self.app.push_screen(TaskForm(base), lambda task: self.answer(task) if task else None)
