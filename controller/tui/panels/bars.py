"""The two bars that every screen has: what the rig is doing, and which keys there are.

`view.owner` is the other process that holds the rig, or None if this UI holds it. An "ink" is the
name of a style in `theme.inks`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from textual import events

from controller.messages.wording import bench_text
from controller.tui.canvas import Canvas, Piece, fitted, width_of
from controller.tui.keys import KEYS, Key
from controller.tui.panels.picture import Picture
from controller.tui.view import NOT_ANSWERING, OWNER_DIED
from controller.watching.frame import RunView

#: The bar says that the rig is late once it has taken this long over a step, or to become safe.
_LATE_S = 2.0
#: The state is padded to this width, so that what follows stays put between the usual states.
_STATE_CELLS = 11
#: The sign and the ink of each state. Any other state is the name of some work.
_STATES = {
    "running": ("▶", "good"),
    "paused": ("‖", "warning"),
    "completed": ("✓", "good"),
    "reached": ("✓", "good"),
    "stopped": ("■", "warning"),
    "failed": ("✕", "bad"),
    "fault": ("✕", "bad"),
    "not connected": ("✕", "bad"),
    "making safe": ("●", "bad"),
    "stopping": ("●", "bad"),
    NOT_ANSWERING: ("✕", "bad"),
    OWNER_DIED: ("✕", "bad"),
    "ready": ("○", "strong"),
}


class _Progress(NamedTuple):
    """What is shown after the state."""

    text: str
    #: How much of the progress bar to fill, or None for no bar.
    fraction: float | None = None


class StatusBar(Picture):
    """The top bar: a row for the rig, one for its state, and one for any other process's name."""

    def __init__(self) -> None:
        super().__init__()
        self.set_class(self.view.owner is not None, "watching")

    def subject(self) -> object:
        """Return the words of the bar that can change."""
        run = self.view.run
        task = None if run is None else run.task.name
        return self._outputs_badge(), self._progress(), self._owner_text(), self.view.state, task

    def paint(self, canvas: Canvas) -> None:
        """Draw the rows."""
        for y in range(canvas.height):
            canvas.text(0, y, " " * canvas.width, "text bar")
        self._paint_rig(canvas, 0)
        self._paint_state(canvas, 1)
        if self.view.owner is not None:
            x = canvas.text(0, 2, " WATCHING ", "key badge") + 1
            canvas.text(x, 2, fitted(self._owner_text(), canvas.width - x), "text bar")

    def _paint_rig(self, canvas: Canvas, y: int) -> None:
        """Draw whether the bench is real, the rig's and task's names, and if voltages are on."""
        view = self.view
        outputs = self._outputs_badge()
        names_end = canvas.width - width_of([outputs]) - 1
        x = canvas.pieces(0, y, [self._bench_badge(), (" twinrig  ", "muted bar")])
        if view.run is None:
            canvas.text(x, y, _tail(view.spec.name, names_end - x), "strong bar")
        else:
            x = canvas.text(x, y, _tail(view.spec.name, (names_end - x) // 2), "strong bar")
            x = canvas.text(x, y, "  task ", "muted bar")
            canvas.text(x, y, _tail(view.run.task.name, names_end - x), "strong bar")
        canvas.right(canvas.width, y, *outputs)

    def _paint_state(self, canvas: Canvas, y: int) -> None:
        """Draw the state, any progress bar, and the figures or words that go with them."""
        state = self.view.state
        sign, ink = _STATES.get(state, ("●", "key"))
        label = f"{sign} {state.upper()}".ljust(_STATE_CELLS)
        x = canvas.text(1, y, f"{label} ", f"{ink} bar")

        text, fraction = self._progress()
        if fraction is not None:
            bar_cells = max(canvas.width // 4 - 8, 4)
            done_cells = round(bar_cells * min(max(fraction, 0.0), 1.0))
            x = canvas.text(x, y, "━" * done_cells, f"{ink} bar")
            x = canvas.text(x, y, "─" * (bar_cells - done_cells) + "  ", "faint bar")
        canvas.text(x, y, fitted(text, canvas.width - x), "text bar")

    def _owner_text(self) -> str:
        """Describe the other process that holds the rig, if one does."""
        view = self.view
        owner = view.owner
        if owner is None:
            return ""
        process = f"process {owner.pid}"
        if view.lost == OWNER_DIED:
            return f"{process} · its outputs may be live: run `twinrig safe`"
        if view.lost:
            return f"{process} · its outputs may be live: `twinrig stop` says what to do"
        if view.closed:
            return f"{process} has let go of the rig · waiting for the next owner"
        if owner.detached:
            return f"the run of {process} in the background · {owner.command}"
        return f"the run of {process} of user {owner.user} · {owner.command}"

    def _bench_badge(self) -> Piece:
        simulated = self.view.spec.simulated
        if simulated:
            return f" {bench_text(simulated)} ", "free badge"
        return f" ▲ {bench_text(simulated)} RIG ▲ ", "bad badge"

    def _outputs_badge(self) -> Piece:
        if self.view.outputs_unknown:
            return " ? OUTPUTS UNKNOWN ", "bad badge"
        if self.view.energised:
            return " ● OUTPUTS ENERGISED ", "warning badge"
        return " ○ outputs at 0 V ", "good bar"

    def _progress(self) -> _Progress:
        """Choose the most urgent thing to show after the state."""
        view = self.view
        if view.question is not None:
            if view.owner is None:
                return _Progress("waiting for you")
            return _Progress("waiting for its operator")
        if view.making_safe and not view.lost:
            if view.busy_s > _LATE_S:
                return _Progress("the instruments have not answered; if in doubt, switch them off")
            return _Progress("")
        if view.work is not None:
            if view.work.fraction is None:
                return _Progress("")
            return _Progress(f"{view.work.fraction:.0%}  {view.work.doing}", view.work.fraction)
        if view.fault:
            return _Progress(view.fault)
        if view.run is None or view.manual:
            network = view.spec.network
            return _Progress(f"{len(network.nodes):,} nodes, {len(network.edges):,} edges")
        return self._run_progress(view.run)

    def _run_progress(self, run: RunView) -> _Progress:
        view = self.view
        steps = run.summary.steps
        total = run.settings.steps
        text = f"step {steps:,}/{total:,}"
        if run.ended_early:
            return _Progress(f"{text} · stopped at a low training error", 1.0)
        if view.busy_s > _LATE_S and not view.lost:
            text += f" · waiting {view.busy_s:.0f} s for the rig"
        elif view.left_s is not None:
            rate = run.steps_per_second
            decimals = 1 if rate < 10 else 0
            text += f" · {rate:,.{decimals}f} steps/s · {view.left_text}"
        return _Progress(text, steps / max(total, 1))


def _tail(name: str, width: int) -> str:
    """Fit a name into this width by cutting its start, since the end of a path says most."""
    if name.isprintable() and cell_len(name) > width:
        return fitted(name[::-1], width)[::-1]  # `fitted` cuts the end, so give it the reverse.
    return fitted(name, width)


class KeyBar(Picture):
    """The bottom bar, which begins with the make-safe key. Each key in it can be clicked.

    Args:
        keys: Gives the keys to show next. Those that do not fit are left out.
        last: Keys that are always shown, at the right end.
    """

    def __init__(self, keys: Callable[[], Sequence[Key]], last: Sequence[Key] = ()) -> None:
        super().__init__()
        self._keys = keys
        self._last = last
        #: The columns in which each key was drawn.
        self._places: list[tuple[range, Key]] = []

    def subject(self) -> object:
        """Return the keys that can change."""
        return self._keys()

    def paint(self, canvas: Canvas) -> None:
        """Draw the keys, and note where each one is."""
        canvas.text(0, 0, " " * canvas.width, "text bar")
        safe = KEYS["^c"]
        x = canvas.text(0, 0, f" {safe.shown} {safe.label} ", "bad badge")
        self._places = [(range(x), safe)]

        last_x = canvas.width - sum(width_of(_pieces(key)) for key in self._last)
        for key in self._keys():
            if x + width_of(_pieces(key)) > last_x + 1:  # The space that ends a key may be covered.
                break
            x = self._paint_key(canvas, x, key)
        for key in self._last:
            last_x = self._paint_key(canvas, last_x, key)

    def on_click(self, event: events.Click) -> None:
        """Press the key that was clicked."""
        for columns, key in self._places:
            if event.x in columns:
                self.app.simulate_key(key.names[0])

    def _paint_key(self, canvas: Canvas, x: int, key: Key) -> int:
        """Draw a key and its label from column `x` on, and return the column after them."""
        after = canvas.pieces(x, 0, _pieces(key))
        self._places.append((range(x, after), key))
        return after


def _pieces(key: Key) -> list[Piece]:
    return [(f" {key.shown}", "key bar"), (f" {key.label} ", "text bar")]
