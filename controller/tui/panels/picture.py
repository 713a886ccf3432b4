"""The base of every panel."""

from typing import Protocol, cast

from textual.content import Content
from textual.dom import DOMNode
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from controller.tui.canvas import Canvas, fitted
from controller.tui.theme import inks
from controller.tui.view import RigLink, View
from controller.watching.commands import Command


class _Ui(Protocol):
    view: View
    rig: RigLink


class Viewing(DOMNode):
    """A part of the screen."""

    @property
    def view(self) -> View:
        """As of the latest frame or key."""
        return cast(_Ui, self.app).view

    def send(self, command: Command) -> None:
        cast(_Ui, self.app).rig.send(command)


class Picture(Widget, Viewing):
    """Painted only when its subject changes, and only the lines that differ are sent: SSH links can be slow."""

    ALLOW_SELECT = False
    heading = ""

    def __init__(self, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._strips: list[Strip] = []
        self._painted: tuple[object, ...] = ()
        self._heading_shown = ""

    def subject(self) -> object:
        """A value that changes whenever the picture would."""
        raise NotImplementedError

    def paint(self, canvas: Canvas) -> None:
        """Draw, and set `heading` if that changes too."""
        raise NotImplementedError

    def repaint(self) -> None:
        before = self._strips
        self._paint_if_stale()
        if self._strips is not before:
            changed = [
                y for y, strip in enumerate(self._strips) if y >= len(before) or strip != before[y]
            ]
            if changed:
                self.refresh(*(Region(0, y, self.size.width, 1) for y in changed))

    def render_lines(self, crop: Region) -> list[Strip]:
        # Painted here when new or resized, so that no frame is spent on an empty panel.
        if self._painted[:1] != (self.size,):
            self._paint_if_stale()
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        return (
            self._strips[y]
            if y < len(self._strips)
            else Strip.blank(self.size.width, self.rich_style)
        )

    def _paint_if_stale(self) -> None:
        size = self.size
        theme = self.app.theme
        if not size.area or (subject := (size, theme, self.subject())) == self._painted:
            return
        self._painted = subject
        canvas = Canvas(*size)
        self.paint(canvas)
        self._strips = canvas.strips(inks(theme))
        if (heading := fitted(self.heading, size.width - 4)) != self._heading_shown:
            self._heading_shown = heading
            self.border_title = Content(heading)
