"""What every action needs: to ask first, and to say why not."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from textual.screen import Screen

from controller.messages.terminal import plain
from controller.tui.panels.picture import Viewing
from controller.tui.screens.dialog import Ask, Dialog
from controller.watching.commands import Command

T = TypeVar("T")


class Actions(Screen[None], Viewing):
    def __init__(self) -> None:
        super().__init__()
        #: Done once the dialog that was last opened is ready for keys.
        self.opening: Awaitable[None] | None = None

    def open(self, dialog: Dialog[T], then: Callable[[T], object]) -> None:
        def closed(result: T | None) -> None:
            if result is not None:
                then(result)

        self.opening = self.app.push_screen(dialog, closed)

    def confirm(self, title: str, text: str, yes: str, command: Command) -> None:
        self.open(Ask(title, text, {"y": yes}, "warning"), lambda key: self.send(command))

    def explain(self, text: str) -> None:
        self.app.clear_notifications()
        self.notify(plain(text), markup=False, timeout=4)

    def rig_is_free(self) -> bool:
        """Says why, if it is not."""
        if self.view.work is not None:
            self.explain(
                f"The rig is busy {self.view.work.name}. Wait, or press x to give that up."
            )
        elif not self.view.connected:
            self.explain("The rig is not connected. Press k to reconnect.")
        return self.view.work is None and self.view.connected

    def run_is_open(self) -> bool:
        if not self.view.in_run:
            self.explain(
                "No run is in progress." + " Press space to start one." * (self.view.owner is None)
            )
        return self.view.in_run
