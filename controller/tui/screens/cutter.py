"""Pick an edge of the simulator to cut."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import ClassVar

from textual.binding import BindingType
from textual.containers import Vertical
from textual.widget import Widget
from textual.widgets import Input, OptionList, Static

from controller.tui.keys import hint
from controller.tui.panels.network import NetworkPanel
from controller.tui.screens.dialog import Dialog, literal

#: At most this many edges are listed, so that typing stays quick on a large network.
_MOST_LISTED = 100


class Cutter(Dialog[str]):
    """A list of edges that typing narrows, beside the network. Its result is the edge's name."""

    BINDINGS: ClassVar[list[BindingType]] = [("up", "move(-1)"), ("down", "move(1)")]

    def __init__(self) -> None:
        hints = [hint("up", "choose"), hint("enter", "cut"), hint("escape", "cancel")]
        super().__init__("Cut an edge", hints, "large")
        self._edges: list[str] = []
        self._list = OptionList()
        self._list.can_focus = False
        self._network = NetworkPanel()

    def body(self) -> Iterable[Widget]:
        """Lay out the field and the list, with the network beside them."""
        field = Input(placeholder="type to narrow the list")
        about = "It stays cut. Training goes on with the edges that are left."
        yield Vertical(field, self._list, Static(about, classes="about"), id="side")
        yield self._network

    def on_mount(self) -> None:
        """Begin with every edge listed."""
        self._narrow("")

    def on_input_changed(self, event: Input.Changed) -> None:
        """List only the edges that match what is typed."""
        self._narrow(event.value.strip().casefold())

    def on_option_list_option_highlighted(self) -> None:
        """Pick out the highlighted edge in the network."""
        if self._edges:
            self._network.marked = self._edges[self._place]
        else:
            self._network.marked = ""
        self._network.repaint()

    def on_option_list_option_selected(self) -> None:
        """Treat a click on an edge as Enter."""
        self.on_input_submitted()

    def on_input_submitted(self) -> None:
        """Close with the highlighted edge."""
        if self._edges:
            self.answer(self._edges[self._place])

    def action_move(self, by: int) -> None:
        """Move the highlight this far down the list, which wraps round."""
        if self._edges:
            self._list.highlighted = (self._place + by) % len(self._edges)

    @property
    def _place(self) -> int:
        """The place of the highlighted edge in the list."""
        place = self._list.highlighted
        return 0 if place is None else place

    def _narrow(self, text: str) -> None:
        self._edges = list(islice(self._matching_edges(text), _MOST_LISTED))
        self._list.set_options(map(literal, self._edges))
        self._list.highlighted = 0 if self._edges else None
        self.on_option_list_option_highlighted()

    def _matching_edges(self, text: str) -> Iterator[str]:
        """Yield the uncut edges whose names hold this text, with their nodes either way round."""
        view = self.view
        for first, second in view.spec.network.pairs:
            edge = f"{first}-{second}"
            both_ways = f"{edge}\n{second}-{first}".casefold()
            if text in both_ways and edge not in view.cut:
                yield edge
