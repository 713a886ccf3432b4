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
from controller.tui.panels.network import BARE_NETWORK
from controller.tui.screens.dialog import Prompt, literal
from controller.tui.screens.files import FileNames
from controller.tui.screens.form import TaskForm
from controller.tui.screens.preview import TaskDialog
from drivers.errors import InputError
from drivers.files.names import fold
from drivers.files.tables import read_toml

#: The built-in tasks, each with a few words about it.
_BUILT_IN = {
    "allostery": "hold three outputs at 3 V",
    "regression": "two linear functions",
    "iris": "three species of flower",
    "divider": "follow four targets",
}
#: On a network of just these nodes, the divider is the one built-in task that fits.
_DIVIDER_NODES = ("A", "B", "C")
#: At most this many files of the working folder are looked into, so that the list opens quickly.
_MOST_FILES = 100
#: For the same reason, a file of this size or more is not listed.
_MOST_BYTES = 50_000


def _may_be_task(path: Path) -> bool:
    """Say whether to list a file. Rig files and other programs' files are left out.

    A damaged file is listed, so that its mistake can be seen.
    """
    try:
        if not path.is_file() or path.stat().st_size >= _MOST_BYTES:
            return False
        return "kind" in map(fold, read_toml(path))  # Every task file has this key, in any case.
    except (InputError, OSError):
        return True


def _task_files() -> list[str]:
    """Return the names of the task files in the working folder."""
    paths = sorted(Path().glob("*.toml"))[:_MOST_FILES]
    return [str(path) for path in paths if _may_be_task(path)]


class TaskPicker(TaskDialog):
    """A list of tasks, beside a preview of the highlighted one. Its result is the task to start."""

    BINDINGS: ClassVar[list[BindingType]] = [("w", "edit"), ("space", "choose")]

    def __init__(self) -> None:
        hints = [hint("enter", "start"), hint("w", "edit in a form"), hint("escape", "cancel")]
        super().__init__("Pick a task", hints)
        self._names = [*_BUILT_IN, *_task_files()]
        if self.view.spec.network.nodes == _DIVIDER_NODES:  # Put the one task that fits first.
            self._names.remove("divider")
            self._names.insert(0, "divider")
        tasks = [
            Content.assemble(f"{plain(name):11}", (_BUILT_IN.get(name, ""), "dim"))
            for name in self._names
        ]
        # Only these last two options have an id.
        others = [Option("Another file…", id="file"), Option("New, in a form…", id="form")]
        self._list = OptionList(*tasks, *others)

    def body(self) -> Iterable[Widget]:
        """Lay out the list and the verdict, with the network beside them."""
        about = "The edges are not reset: a task starts from what they hold, and trains over it."
        if self.view.in_run:
            about += " The run in progress is stopped."
        yield Vertical(self._list, self.verdict, Static(literal(about), classes="about"), id="side")
        yield self.network

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        """Check and preview the highlighted task, or clear the preview if it is not a task."""
        if event.option.id is None:
            self.check(partial(load_task, self._names[event.option_index]))
        else:
            self.workers.cancel_node(self)
            self.verdict.say("")
            self.network.preview = BARE_NETWORK

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        """Start the chosen task, or open the form, or ask for a file."""
        if event.option.id == "form":
            self._open_form(None)
        elif event.option.id == "file":
            about = "The path of a task file. → accepts the name that is offered."
            prompt = Prompt("Task file", about, typed.existing_file, suggester=FileNames(".toml"))
            self.app.push_screen(prompt, self._start_named)
        else:
            self._start_named(self._names[event.option_index])

    def action_choose(self) -> None:
        """Treat the space bar as Enter."""
        self._list.action_select()

    def action_edit(self) -> None:
        """Open the form, filled in from the highlighted task if there is one."""
        place = self._list.highlighted
        if place is None:
            place = 0
        if place < len(self._names):
            self.check(partial(load_task, self._names[place]), self._open_form)
        else:
            self._open_form(None)

    def _start_named(self, name: str | None) -> None:
        """Close with the task of this name or file, if it is a good one."""
        if name is not None:
            self.check(partial(load_task, name), self.answer)

    def _open_form(self, base: Task | None) -> None:
        def closed(task: Task | None) -> None:
            if task is not None:
                self.answer(task)

        self.app.push_screen(TaskForm(base), closed)
