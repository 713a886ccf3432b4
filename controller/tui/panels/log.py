"""The latest events and warnings."""

import textwrap

from controller.messages.terminal import plain
from controller.tui.canvas import Canvas, Piece, fitted
from controller.tui.panels.picture import Picture
from controller.watching.frame import Line

#: The kinds of event that are marked as gone wrong.
_BAD = ("fault", "unsafe", "power_loss", "refused", "finding")
#: The kinds of event that are marked as warnings.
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
#: An event takes at most this many rows of the panel, so that it cannot push out all the others.
_MOST_ROWS_AN_EVENT = 3
#: A message is cut to this length before it is wrapped, since those rows hold no more.
_MOST_CHARACTERS = 1000
#: A narrower panel leaves out the time and the step.
_WIDTH_FOR_STAMPS = 60
#: However narrow the panel is, a message is wrapped to at least this width.
_LEAST_MESSAGE_CELLS = 8


def sign_of(line: Line) -> Piece:
    """Return the sign that goes before an event's message, and its ink."""
    if line.kind in _BAD:
        return "✕", "bad"
    if line.kind in _DOUBTFUL:
        return "!", "warning"
    if line.kind in ("safe", "result"):
        return "✓", "good"
    if line.kind == "note":
        return "»", "output"
    return "·", "muted"


def stamp_of(line: Line) -> str:
    """Return an event's time and step, in columns."""
    step = "" if line.step is None else line.step
    return f"{line.clock} {step:>6} "


class LogPanel(Picture):
    """As many of the latest events as fit, with the newest at the bottom."""

    heading = "Log"

    def subject(self) -> object:
        """Return the newest event, if there is one."""
        return self.view.lines[-1:]

    def paint(self, canvas: Canvas) -> None:
        """Draw the events."""
        rows: list[list[Piece]] = []
        for line in self.view.lines[-canvas.height :]:
            rows += _rows_of(line, canvas.width)
        for y, pieces in enumerate(rows[-canvas.height :]):
            canvas.pieces(0, y, pieces)


def _rows_of(line: Line, width: int) -> list[list[Piece]]:
    """Wrap an event to this width, with its stamp and its sign before the first row."""
    stamp = " "
    if width >= _WIDTH_FOR_STAMPS:
        stamp += stamp_of(line)
    sign, sign_ink = sign_of(line)
    head = [(stamp, "muted"), (f"{sign} ", sign_ink)]
    head_cells = len(stamp) + 2

    cells = max(width - head_cells - 1, _LEAST_MESSAGE_CELLS)
    message = plain(line.message[:_MOST_CHARACTERS])
    texts = textwrap.wrap(message, cells, max_lines=_MOST_ROWS_AN_EVENT, placeholder=" …")
    if not texts:
        texts = [""]

    ink = sign_ink
    if sign_ink in ("muted", "good"):
        ink = "text"  # Only troubles and notes stand out.
    indent = [(" " * head_cells, "text")]
    rows = []
    margin = head
    for text in texts:
        rows.append([*margin, (fitted(text, cells), ink)])
        margin = indent
    return rows
