"""Manual mode: set the inputs and watch the outputs. No clock is sent, so nothing is learned."""

from collections.abc import Iterable
from typing import ClassVar

from textual.binding import BindingType
from textual.containers import Vertical
from textual.widget import Widget
from textual.widgets import Input, Static

from controller.tasks.outputs import is_pair, nodes_of
from controller.tui import typed
from controller.tui.canvas import Canvas, fitted
from controller.tui.keys import hint
from controller.tui.panels.figures import LEAST_NAME_CELLS, MOST_NAME_CELLS
from controller.tui.panels.gauge import Gauge
from controller.tui.panels.network import Mark, NetworkPanel, role_of
from controller.tui.panels.picture import Picture
from controller.tui.screens.dialog import Dialog, Verdict
from controller.watching.commands import HoldInputs
from drivers.errors import InputError
from drivers.spec.patching import check_roles

#: How far an arrow key moves a voltage.
_NUDGE_VOLTS = 0.1
#: Besides its name, a meter needs this width before its bar, for a shape and a voltage.
_FIGURE_CELLS = 12


class Meters(Picture):
    """A bar for each output that is a pair of nodes, and then for each node that is not driven.

    Among those nodes, the task's outputs come first.
    """

    def subject(self) -> object:
        """Return the inputs that are held, and what was read."""
        return self.view.manual, self.view.volts, self.view.caveat

    def paint(self, canvas: Canvas) -> None:
        """Draw as many meters as fit, under a warning if the inputs are not as asked."""
        view = self.view
        readings = self._readings()
        if not readings:
            return
        name_room = LEAST_NAME_CELLS
        if view.roles.pairs:
            name_room = MOST_NAME_CELLS
        name_cells = min(max(len(name) for name, _ in readings), name_room)

        top = 0
        if view.caveat:
            warning = f"! A drive sags: read {view.caveat}"
            canvas.text(0, 0, fitted(warning, canvas.width), "warning")
            top = 1
        for y, (name, volts) in enumerate(readings[: canvas.height - top], top):
            self._paint_meter(canvas, y, name, volts, name_cells)

    def _paint_meter(
        self, canvas: Canvas, y: int, name: str, volts: float, name_cells: int
    ) -> None:
        """Draw a node's or a pair's name and voltage, and a bar from 0 V to that voltage."""
        mark = role_of(name, self.view.roles)
        if is_pair(name):
            mark = Mark("output", "◇")
        ink = "output" if mark.role == "output" else "text"
        gauge_x = name_cells + _FIGURE_CELLS
        canvas.text(0, y, f"{mark.shape} {fitted(name, name_cells)}", ink)
        canvas.right(gauge_x - 1, y, f"{volts:z.3f} V", "strong")

        gauge = Gauge.of(self.view.spec.limits, canvas.width - gauge_x - 1, pairs=is_pair(name))
        zero = gauge.cell(0.0)
        tip = gauge.cell(volts)
        after_tick = zero
        if gauge.signed:
            after_tick += 1  # The bar must not cover the tick at 0 V.
        canvas.text(gauge_x, y, gauge.track(), "faint")
        canvas.text(gauge_x + min(after_tick, tip), y, "━" * abs(tip - zero), "free")

    def _readings(self) -> list[tuple[str, float]]:
        """Return the name and the voltage of each meter. There are none until inputs are held."""
        view = self.view
        if not view.manual:
            return []
        floating = {node: volts for node, volts in view.volts.items() if node not in view.manual}
        differences = []
        for pair in view.roles.pairs:
            plus, minus = nodes_of(pair)
            if plus in floating and minus in floating:
                differences.append((pair, floating[plus] - floating[minus]))
        return [*differences, *floating.items()]


class Manual(Dialog[None]):
    """A field for the inputs' voltages, with meters and the network to show the response."""

    BINDINGS: ClassVar[list[BindingType]] = [("up", "nudge(1)"), ("down", "nudge(-1)")]

    def __init__(self) -> None:
        hints = [
            hint("enter", "apply"),
            hint("up", f"±{_NUDGE_VOLTS:g} V at the cursor"),
            hint("escape", "back to 0 V"),
        ]
        super().__init__("Manual mode: nothing is learned", hints, "large")
        self._verdict = Verdict()
        self._field = Input(typed.assignments_text(self._first_inputs()), select_on_focus=False)

    def body(self) -> Iterable[Widget]:
        """Lay out the field and the meters, with the network beside them."""
        label = Static("Inputs, as node=volts", classes="label")
        yield Vertical(label, self._field, self._verdict, Meters(), id="side")
        yield NetworkPanel()

    def on_input_changed(self) -> None:
        """Check the voltages that are typed, and point out if they are not on yet."""
        volts = self._read_field()
        if volts is not None and volts != self.view.manual:
            self._verdict.say("Enter applies these.")

    def on_input_submitted(self) -> None:
        """Apply the voltages that are typed, if the rig allows them."""
        volts = self._read_field()
        if volts is not None:
            self.send(HoldInputs(volts))

    def action_nudge(self, direction: int) -> None:
        """Move the voltage at the cursor up if `direction` is 1, or down if it is -1."""
        field = self._field
        by_volts = direction * _NUDGE_VOLTS
        try:
            text, cursor = typed.nudged(
                field.value, field.cursor_position, by_volts, self.view.spec
            )
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return
        with field.prevent(Input.Changed):
            field.value = text
            field.cursor_position = cursor

        # An arrow adjusts voltages that are on. It never switches them on, least of all after the
        # make-safe key.
        if self.view.manual and not self.view.making_safe:
            self.on_input_submitted()
        else:
            self.on_input_changed()

    def _read_field(self) -> dict[str, float] | None:
        """Return the voltages that are typed, or show what is wrong with them and return None."""
        try:
            volts = typed.node_volts(self._field.value, self.view.spec, "inputs")
            check_roles(self.view.spec, list(volts), [])
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return None
        self._verdict.say("")
        return volts

    def _first_inputs(self) -> dict[str, float]:
        """Suggest the last step's inputs, or else a small voltage across the network."""
        run = self.view.run
        if run is not None and run.step is not None:
            inputs = zip(run.roles.inputs, run.step.inputs, strict=True)
            return {node: round(volts, 2) for node, volts in inputs}

        nodes = self.view.spec.network.nodes
        limits = self.view.spec.limits
        fifth_of_range_volts = (limits.max_volts - limits.rest_volts) / 5
        return {nodes[0]: limits.rest_volts + fifth_of_range_volts, nodes[-1]: limits.rest_volts}
