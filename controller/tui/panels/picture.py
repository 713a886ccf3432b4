"""The base of every panel."""

from typing import Protocol, cast

from textual.content import Content
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from controller.tui.canvas import Canvas, fitted
from controller.tui.rig.owner import Owner
from controller.tui.theme import inks

_UNPAINTED = object()


class _HasOwner(Protocol):
    owner: Owner


def owner_of(widget: Widget) -> Owner:
    return cast(_HasOwner, widget.app).owner


class Picture(Widget):
    """Painted only when its subject changes, and only the lines that differ are sent: SSH links can be slow."""

    ALLOW_SELECT = False
    heading = ""

    def __init__(self, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self.view = owner_of(self).view
        self._strips: list[Strip] = []
        self._painted: object = _UNPAINTED
        self._heading_shown = ""

    def subject(self) -> object:
        """A value that changes whenever the picture would."""
        raise NotImplementedError

    def paint(self, canvas: Canvas) -> None:
        """Draw, and set `heading` if that changes too."""
        raise NotImplementedError

    def on_resize(self) -> None:
        self.repaint()

    def repaint(self) -> None:
        width, height = self.size
        subject = (width, height, self.app.theme, self.subject())
        if not (width and height) or subject == self._painted:
            return
        self._painted = subject
        canvas = Canvas(width, height)
        self.paint(canvas)
        before, self._strips = self._strips, canvas.strips(inks(self.app.theme))
        if (heading := fitted(self.heading, width - 4)) != self._heading_shown:
            self._heading_shown = heading
            self.border_title = Content(heading)
        changed = [y for y, strip in enumerate(self._strips) if y >= len(before) or strip != before[y]]
        if changed:
            self.refresh(*(Region(0, y, width, 1) for y in changed))

    def render_line(self, y: int) -> Strip:
        if y < len(self._strips):
            return self._strips[y].adjust_cell_length(self.size.width, self.rich_style)
        return Strip.blank(self.size.width, self.rich_style)
