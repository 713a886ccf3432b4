"""Pick an edge of the simulator to cut."""

from collections.abc import Iterable
from itertools import islice
from typing import ClassVar

from textual.binding import BindingType
from textual.containers import Vertical
from textual.widget import Widget
from textual.widgets import Input, OptionList, Static

from controller.tui.keys import hint
from controller.tui.panels.network import NetworkPanel
from controller.tui.screens.dialog import Dialog, literal

_MOST_LISTED = 100


class Cutter(Dialog[str]):
    BINDINGS: ClassVar[list[BindingType]] = [("up", "move(-1)"), ("down", "move(1)")]

    def __init__(self) -> None:
        super().__init__(
            "Cut an edge",
            [hint("up", "choose"), hint("enter", "cut"), hint("escape", "cancel")],
            "large",
        )
        self._edges: list[str] = []
        self._list = OptionList()
        self._list.can_focus = False
        self._network = NetworkPanel()

    def body(self) -> Iterable[Widget]:
        about = Static(
            "It stays cut. Training goes on with the edges that are left.", classes="about"
        )
        yield Vertical(Input(placeholder="type to narrow the list"), self._list, about, id="side")
        yield self._network

    def on_mount(self) -> None:
        self._narrow("")

    def on_input_changed(self, event: Input.Changed) -> None:
        self._narrow(event.value.strip().casefold())

    def on_option_list_option_highlighted(self) -> None:
        self._network.marked = self._edges[self._list.highlighted or 0] if self._edges else ""
        self._network.repaint()

    def on_option_list_option_selected(self) -> None:
        self.on_input_submitted()

    def on_input_submitted(self) -> None:
        if self._edges:
            self.answer(self._edges[self._list.highlighted or 0])

    def action_move(self, by: int) -> None:
        if self._edges:
            self._list.highlighted = ((self._list.highlighted or 0) + by) % len(self._edges)

    def _narrow(self, text: str) -> None:
        matching = (
            f"{a}-{b}"
            for a, b in self.view.spec.network.pairs
            if text in f"{a}-{b}\n{b}-{a}".casefold()
        )
        self._edges = list(
            islice((edge for edge in matching if edge not in self.view.cut), _MOST_LISTED)
        )
        self._list.set_options(map(literal, self._edges))
        self._list.highlighted = 0 if self._edges else None
        self.on_option_list_option_highlighted()
