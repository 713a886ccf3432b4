"""Manual mode: set input voltages and watch the outputs. No clock is sent, so nothing is learned."""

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
from controller.tui.panels.gauge import Gauge
from controller.tui.panels.network import NetworkPanel, role_of
from controller.tui.panels.picture import Picture
from controller.tui.screens.dialog import Dialog, Verdict
from controller.watching.commands import HoldInputs
from drivers.errors import InputError
from drivers.spec.patching import check_roles

_NUDGE_VOLTS = 0.1


class Meters(Picture):
    """A bar for each of the task's pairs, and then for each node that is not driven, the task's outputs first."""

    def subject(self) -> object:
        return self.view.manual, self.view.volts, self.view.caveat

    def paint(self, canvas: Canvas) -> None:
        view = self.view
        roles = self.view.roles
        floating = self._readings()
        name_cells = min(
            max((len(name) for name, _ in floating), default=0), 17 if roles.pairs else 8
        )
        top = int(bool(floating and view.caveat))
        if top:
            canvas.text(
                0, 0, fitted(f"! A drive sags: read {view.caveat}", canvas.width), "warning"
            )
        left = name_cells + 12
        for y, (name, volts) in enumerate(floating[: canvas.height - top], top):
            role, shape = ("output", "◇") if is_pair(name) else role_of(name, roles)
            canvas.text(
                0,
                y,
                f"{shape} {fitted(name, name_cells)}",
                "output" if role == "output" else "text",
            )
            canvas.right(left - 1, y, f"{volts:z.3f} V", "strong")
            gauge = Gauge.of(view.spec.limits, canvas.width - left - 1, pairs=is_pair(name))
            zero = gauge.cell(0.0)
            tip = gauge.cell(volts)
            canvas.text(left, y, gauge.track(), "faint")
            canvas.text(left + min(zero + gauge.signed, tip), y, "━" * abs(tip - zero), "free")

    def _readings(self) -> list[tuple[str, float]]:
        view = self.view
        nodes = {
            node: volts
            for node, volts in view.volts.items()
            if view.manual and node not in view.manual
        }
        pairs = ((pair, *nodes_of(pair)) for pair in view.roles.pairs)
        return [
            *((pair, nodes[a] - nodes[b]) for pair, a, b in pairs if a in nodes and b in nodes),
            *nodes.items(),
        ]


class Manual(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [("up", "nudge(1)"), ("down", "nudge(-1)")]

    def __init__(self) -> None:
        hints = [
            hint("enter", "apply"),
            hint("up", f"±{_NUDGE_VOLTS:g} V at the cursor"),
            hint("escape", "back to 0 V"),
        ]
        super().__init__("Manual mode: nothing is learned", hints, "large")
        self._verdict = Verdict()
        self._field = Input(typed.pairs_text(self._first_inputs()), select_on_focus=False)

    def body(self) -> Iterable[Widget]:
        yield Vertical(
            Static("Inputs, as node=volts", classes="label"),
            self._field,
            self._verdict,
            Meters(),
            id="side",
        )
        yield NetworkPanel()

    def on_input_changed(self) -> None:
        if self._checked() not in (None, self.view.manual):
            self._verdict.say("Enter applies these.")

    def on_input_submitted(self) -> None:
        if (volts := self._checked()) is not None:
            self.send(HoldInputs(volts))

    def action_nudge(self, direction: int) -> None:
        field = self._field
        try:
            text, cursor = typed.nudged(
                field.value, field.cursor_position, direction * _NUDGE_VOLTS, self.view.spec
            )
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return
        with field.prevent(Input.Changed):
            field.value = text
            field.cursor_position = cursor
        # An arrow adjusts voltages that are on. It never switches them on, least of all after the make-safe key.
        if self.view.manual and not self.view.making_safe:
            self.on_input_submitted()
        else:
            self.on_input_changed()

    def _checked(self) -> dict[str, float] | None:
        try:
            volts = typed.node_volts(self._field.value, self.view.spec, "inputs")
            check_roles(self.view.spec, list(volts), [])
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return None
        self._verdict.say("")
        return volts

    def _first_inputs(self) -> dict[str, float]:
        run = self.view.run
        nodes = self.view.spec.network.nodes
        limits = self.view.spec.limits
        if run is not None and run.step is not None:
            return {
                node: round(volts, 2)
                for node, volts in zip(run.roles.inputs, run.step.inputs, strict=True)
            }
        return {
            nodes[0]: limits.rest_volts + (limits.max_volts - limits.rest_volts) / 5,
            nodes[-1]: limits.rest_volts,
        }
