"""What every action needs: to ask first, and to say why something cannot be done."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from textual.screen import Screen

from controller.messages.terminal import plain
from controller.tui.panels.picture import Viewing
from controller.tui.screens.dialog import Ask, Dialog
from controller.watching.commands import Command

T = TypeVar("T")

#: How long an explanation stays on the screen, which is enough to read two sentences.
_EXPLAIN_S = 4


class Actions(Screen[None], Viewing):
    """The base of the classes that hold the dashboard's actions."""

    def __init__(self) -> None:
        super().__init__()
        #: Awaiting this waits until the dialog that was last opened is ready for keys.
        self.opening: Awaitable[None] | None = None

    def open(self, dialog: Dialog[T], then: Callable[[T], object]) -> None:
        """Open a dialog, and call `then` with its result unless it is cancelled."""

        def closed(result: T | None) -> None:
            if result is not None:
                then(result)

        self.opening = self.app.push_screen(dialog, closed)

    def confirm(self, title: str, text: str, yes: str, command: Command) -> None:
        """Ask a question, and send the command if the operator presses y, whose label is `yes`."""
        self.open(Ask(title, text, {"y": yes}, "warning"), lambda key: self.send(command))

    def explain(self, text: str) -> None:
        """Show a short message for a few seconds, in place of any earlier one."""
        self.app.clear_notifications()
        self.notify(plain(text), markup=False, timeout=_EXPLAIN_S)

    def rig_is_free(self) -> bool:
        """Say whether the rig is connected and not busy. If not, tell the operator why."""
        work = self.view.work
        if work is not None:
            self.explain(f"The rig is busy {work.name}. Wait, or press x to give that up.")
            return False
        if not self.view.connected:
            self.explain("The rig is not connected. Press k to reconnect.")
            return False
        return True

    def run_is_open(self) -> bool:
        """Say whether a run is in progress. If none is, tell the operator so."""
        if self.view.in_run:
            return True
        text = "No run is in progress."
        if self.view.owner is None:  # No other process holds the rig, so this UI can start one.
            text += " Press space to start one."
        self.explain(text)
        return False
