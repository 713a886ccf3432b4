"""The latest events and warnings."""

import textwrap

from controller.messages.terminal import plain
from controller.tui.canvas import Canvas, Piece, fitted
from controller.tui.panels.picture import Picture
from controller.watching.frame import Line

_BAD = ("fault", "unsafe", "power_loss", "refused", "finding")
_DOUBTFUL = (
    "warning",
    "sag",
    "bad_reading",
    "retry",
    "device_reset",
    "stray_step",
    "trigger_unknown",
    "direction_unknown",
    "lease_expired",
    "extra_clocks",
    "cut",
)
_MOST_LINES_AN_EVENT = 3


def sign_of(line: Line) -> Piece:
    kind = line.kind
    if kind in _BAD:
        return "✕", "bad"
    if kind in _DOUBTFUL:
        return "!", "warning"
    return {"note": ("»", "output"), "safe": ("✓", "good"), "result": ("✓", "good")}.get(
        kind, ("·", "muted")
    )


def stamp_of(line: Line) -> str:
    return f"{line.clock} {'' if line.step is None else line.step:>6} "


class LogPanel(Picture):
    heading = "Log"

    def subject(self) -> object:
        return self.view.lines[-1] if self.view.lines else None

    def paint(self, canvas: Canvas) -> None:
        rows: list[list[Piece]] = []
        for line in list(self.view.lines)[-canvas.height :]:
            stamp = " " + (stamp_of(line) if canvas.width >= 60 else "")
            (sign, ink) = sign_of(line)
            width = max(canvas.width - len(stamp) - 3, 8)
            message = plain(line.message[:1000])
            wrapped = textwrap.wrap(
                message, width, max_lines=_MOST_LINES_AN_EVENT, placeholder=" …"
            ) or [""]
            for number, text in enumerate(wrapped):
                head = (
                    [(" " * (len(stamp) + 2), "text")]
                    if number
                    else [(stamp, "muted"), (f"{sign} ", ink)]
                )
                rows.append(
                    [*head, (fitted(text, width), "text" if ink in ("muted", "good") else ink)]
                )
        for y, pieces in enumerate(rows[-canvas.height :]):
            canvas.pieces(0, y, pieces)
