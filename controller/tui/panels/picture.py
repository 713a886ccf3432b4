"""The base of every panel."""

from typing import NamedTuple, Protocol, cast

from textual.content import Content
from textual.dom import DOMNode
from textual.geometry import Region, Size
from textual.strip import Strip
from textual.widget import Widget

from controller.tui.canvas import Canvas, fitted
from controller.tui.theme import inks
from controller.tui.view import RigLink, View
from controller.watching.commands import Command

#: A heading leaves this much of the top border free.
_HEADING_MARGIN_CELLS = 4


class _Ui(Protocol):
    """What a part of the screen needs of the app, which it cannot import."""

    view: View
    rig: RigLink


class Viewing(DOMNode):
    """A part of the screen that can see the rig and send it commands."""

    @property
    def view(self) -> View:
        """The rig as it was at the latest redraw or key."""
        return cast(_Ui, self.app).view

    def send(self, command: Command) -> None:
        """Pass a command to the rig's owner."""
        cast(_Ui, self.app).rig.send(command)


class _PaintedFor(NamedTuple):
    """All that decides how a picture looks."""

    size: Size
    theme: str
    subject: object


class Picture(Widget, Viewing):
    """A widget that draws on a `Canvas`. A subclass gives `subject` and `paint`.

    An SSH link can be slow, so a picture is painted only when its subject changes, and only the
    lines that differ are sent to the terminal.
    """

    ALLOW_SELECT = False
    #: The title in the top border.
    heading = ""

    def __init__(self, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._strips: list[Strip] = []
        self._painted_for: _PaintedFor | None = None
        self._heading_shown = ""

    def subject(self) -> object:
        """Return a value that changes whenever the picture would."""
        raise NotImplementedError

    def paint(self, canvas: Canvas) -> None:
        """Draw the picture, and set `heading` if that changes too."""
        raise NotImplementedError

    def repaint(self) -> None:
        """Bring the picture up to date, and have Textual send the lines that have changed."""
        before = self._strips
        self._paint_if_stale()
        if self._strips is before:
            return
        changed = [
            Region(0, y, self.size.width, 1)
            for y, strip in enumerate(self._strips)
            if y >= len(before) or strip != before[y]
        ]
        if changed:
            self.refresh(*changed)

    def render_lines(self, crop: Region) -> list[Strip]:
        """Give Textual the lines. A new or resized picture is painted first, so is never blank."""
        if self._painted_for is None or self._painted_for.size != self.size:
            self._paint_if_stale()
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        """Give Textual one line, as it was last painted."""
        if y < len(self._strips):
            return self._strips[y]
        return Strip.blank(self.size.width, self.rich_style)

    def _paint_if_stale(self) -> None:
        size = self.size
        if not size.area:
            return
        wanted = _PaintedFor(size, self.app.theme, self.subject())
        if wanted == self._painted_for:
            return
        self._painted_for = wanted
        canvas = Canvas(size.width, size.height)
        self.paint(canvas)
        self._strips = canvas.strips(inks(wanted.theme))

        heading = fitted(self.heading, size.width - _HEADING_MARGIN_CELLS)
        if heading != self._heading_shown:
            self._heading_shown = heading
            self.border_title = Content(heading)
