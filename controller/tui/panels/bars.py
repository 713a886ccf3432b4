"""The two bars that every screen has: what the rig is doing, and which keys there are."""

from collections.abc import Callable, Sequence

from textual import events

from controller.messages.wording import bench_text
from controller.tui.canvas import Canvas, Piece, fitted, width_of
from controller.tui.keys import KEYS, Key
from controller.tui.panels.picture import Picture

_LATE_S = 2.0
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
    "not answering": ("✕", "bad"),
    "owner died": ("✕", "bad"),
    "ready": ("○", "strong"),
}


class StatusBar(Picture):
    def __init__(self) -> None:
        super().__init__()
        self.set_class(self.view.owner is not None, "watching")

    def subject(self) -> object:
        view = self.view
        return (
            self._outputs(),
            self._progress(),
            self._owner(),
            view.state,
            view.run and view.run.task.name,
        )

    def paint(self, canvas: Canvas) -> None:
        view = self.view
        outputs = self._outputs()
        for y in range(canvas.height):
            canvas.text(0, y, " " * canvas.width, "text bar")
        bench = bench_text(view.spec.simulated)
        badge = (
            (f" {bench} ", "free badge")
            if view.spec.simulated
            else (f" ▲ {bench} RIG ▲ ", "bad badge")
        )
        x = canvas.pieces(0, 0, [badge, (" twinrig  ", "muted bar")])
        room = canvas.width - x - width_of([outputs]) - 1
        x = canvas.text(x, 0, _tail(view.spec.name, room // 2 if view.run else room), "strong bar")
        if view.run is not None:
            task = _tail(view.run.task.name, canvas.width - x - width_of([outputs]) - 8)
            canvas.pieces(x, 0, [("  task ", "muted bar"), (task, "strong bar")])
        canvas.right(canvas.width, 0, *outputs)

        sign, ink = _STATES.get(view.state, ("●", "key"))
        figures, fraction = self._progress()
        x = canvas.text(1, 1, f"{sign} {view.state.upper()}".ljust(11) + " ", f"{ink} bar")
        if fraction is not None:
            cells = max(canvas.width // 4 - 8, 4)
            done = round(cells * min(max(fraction, 0.0), 1.0))
            x = canvas.pieces(
                x, 1, [("━" * done, f"{ink} bar"), ("─" * (cells - done) + "  ", "faint bar")]
            )
        canvas.text(x, 1, fitted(figures, canvas.width - x), "text bar")
        if view.owner is not None:
            x = canvas.text(0, 2, " WATCHING ", "key badge") + 1
            canvas.text(x, 2, fitted(self._owner(), canvas.width - x), "text bar")

    def _owner(self) -> str:
        view = self.view
        owner = self.view.owner
        if owner is None:
            return ""
        if view.lost:
            cure = (
                "run `twinrig safe`"
                if view.lost == "owner died"
                else "`twinrig stop` says what to do"
            )
            return f"process {owner.pid} · its outputs may be live: {cure}"
        if view.closed:
            return f"process {owner.pid} has let go of the rig · waiting for the next owner"
        place = "in the background" if owner.detached else f"of user {owner.user}"
        return f"the run of process {owner.pid} {place} · {owner.command}"

    def _outputs(self) -> Piece:
        if self.view.outputs_unknown:
            return " ? OUTPUTS UNKNOWN ", "bad badge"
        if self.view.energised:
            return " ● OUTPUTS ENERGISED ", "warning badge"
        return " ○ outputs at 0 V ", "good bar"

    def _progress(self) -> tuple[str, float | None]:
        view = self.view
        work = self.view.work
        run = self.view.run
        if view.question is not None:
            return "waiting for you" if view.owner is None else "waiting for its operator", None
        busy_s = view.busy_s
        if view.making_safe and not view.lost:
            return "the instruments have not answered; if in doubt, switch them off" * (
                busy_s > _LATE_S
            ), None
        if work is not None:
            return (
                ("", None)
                if work.fraction is None
                else (f"{work.fraction:.0%}  {work.doing}", work.fraction)
            )
        if view.fault:
            return view.fault, None
        if run is None or view.manual:
            return (
                f"{len(view.spec.network.nodes):,} nodes, {len(view.spec.network.edges):,} edges",
                None,
            )
        steps = run.summary.steps
        total = run.settings.steps
        rate = run.steps_per_second
        parts = [f"step {steps:,}/{total:,}"]
        if run.ended_early:
            return f"{parts[0]} · stopped at a low training error", 1.0
        if busy_s > _LATE_S and not view.lost:
            parts.append(f"waiting {busy_s:.0f} s for the rig")
        elif view.left_s is not None:
            parts += [f"{rate:,.{1 if rate < 10 else 0}f} steps/s", view.left_text]
        return " · ".join(parts), steps / max(total, 1)


def _tail(name: str, width: int) -> str:
    """The end of a path says most."""
    return (
        fitted(name[::-1], width)[::-1]
        if name.isprintable() and width_of([(name, "")]) > width
        else fitted(name, width)
    )


class KeyBar(Picture):
    """The make-safe key, then as many of `keys` as fit before `last`. Each can be clicked."""

    def __init__(self, keys: Callable[[], Sequence[Key]], last: Sequence[Key] = ()) -> None:
        super().__init__()
        self._keys = keys
        self._last = last
        self._places: list[tuple[range, Key]] = []

    def subject(self) -> object:
        return self._keys()

    def paint(self, canvas: Canvas) -> None:
        canvas.text(0, 0, " " * canvas.width, "text bar")
        safe = KEYS["^c"]
        x = canvas.text(0, 0, f" {safe.shown} {safe.label} ", "bad badge")
        self._places = [(range(x), safe)]
        end = canvas.width - sum(width_of(_pieces(key)) for key in self._last)
        for key in self._keys():
            if x + width_of(_pieces(key)) > end + 1:
                break
            x = self._place(canvas, x, key)
        for key in self._last:
            end = self._place(canvas, end, key)

    def on_click(self, event: events.Click) -> None:
        for columns, key in self._places:
            if event.x in columns:
                self.app.simulate_key(key.keys.split(",")[0])

    def _place(self, canvas: Canvas, x: int, key: Key) -> int:
        after = canvas.pieces(x, 0, _pieces(key))
        self._places.append((range(x, after), key))
        return after


def _pieces(key: Key) -> list[Piece]:
    return [(f" {key.shown}", "key bar"), (f" {key.label} ", "text bar")]
