"""The base of every dialog, and three plain ones: a question, a text, and a line to fill in."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, TypeVar

from rich.console import RenderableType
from textual import events
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.suggester import Suggester
from textual.widget import Widget
from textual.widgets import Input, Static

from controller.messages.terminal import plain
from controller.tui.keys import Key, hint
from controller.tui.panels.bars import KeyBar, StatusBar
from controller.tui.panels.picture import Viewing
from drivers.errors import InputError

T = TypeVar("T")

#: The sign before a verdict of each tone, so that the tone shows without colour too.
_SIGNS = {"bad": "✕ ", "warning": "! ", "good": "✓ ", "": ""}


def literal(text: str) -> Content:
    """Return text in a form that is never taken for markup or for a terminal's codes."""
    return Content(plain(text))


class Verdict(Static):
    """The line under a field that says what is wrong with it, or that all is well."""

    def say(self, text: str, tone: str = "") -> None:
        """Show this text. Its tone is "bad", "warning", "good" or none."""
        self.update(literal(_SIGNS[tone] + text))
        self.set_classes(tone)


class Dialog(ModalScreen[T | None], Viewing):
    """A box over the dashboard, which closes with a result, or with None if it is cancelled.

    It has bars of its own, so that the rig's state and the make-safe key are never dimmed or
    hidden.

    Args:
        title: The words in the box's top border.
        hints: The dialog's own keys, for its footer.
        classes: Its style classes in app.tcss, such as "large" or "warning".
    """

    BINDINGS: ClassVar[list[BindingType]] = [("escape", "close")]

    def __init__(self, title: str, hints: Sequence[Key], classes: str = "") -> None:
        super().__init__(classes=classes)
        self.heading = title
        self._hints = hints
        self._answered = False

    def compose(self) -> ComposeResult:
        """Lay out the two bars, and the box between them."""
        yield StatusBar()
        with Vertical(id="box") as box:
            box.border_title = literal(self.heading)
            if not self.has_class("large"):  # A large box ends just above the same keys in the bar.
                hints = " · ".join(f"{key.shown} {key.label}" for key in self._hints)
                box.border_subtitle = literal(hints)
            yield from self.body()
        yield KeyBar(lambda: self._hints)

    def on_screen_resume(self, event: events.ScreenResume) -> None:
        """Keep Textual from styling the dialog twice, which is a quarter of its time to open.

        The second styling would be needed only if the theme could change while a dialog is open.
        """
        event.refresh_styles = False

    def on_screen_suspend(self) -> None:
        """Drop the lines that were drawn, now that the dialog is closed or covered.

        Refreshing a widget empties its cache of lines. Textual would keep those caches for hundreds
        of closed widgets, and each garbage collection would search them all while a key waits.
        """
        for widget in self.walk_children(Widget, with_self=True):
            widget.refresh()

    def body(self) -> Iterable[Widget]:
        """Return the widgets that go in the box."""
        raise NotImplementedError

    def answer(self, result: T | None) -> None:
        """Close with this result, unless the dialog is closed already or lies under another."""
        if not self._answered and self.app.screen is self:
            self._answered = True
            self.dismiss(result)

    def action_close(self) -> None:
        """Cancel the dialog."""
        self.answer(None)


class Ask(Dialog[str]):
    """A question, whose result is the key that was pressed.

    `choices` gives the label of each key. Enter is never one of them, so that nothing is confirmed
    out of habit.
    """

    def __init__(
        self, title: str, text: RenderableType, choices: Mapping[str, str], classes: str = ""
    ) -> None:
        hints = [hint(key, label) for key, label in choices.items()]
        if "y" in choices:
            hints.append(hint("escape", "cancel"))
            closing_keys = ["n"]
        else:
            hints.append(hint("escape", "close"))
            closing_keys = ["enter", "q", "question_mark"]
        super().__init__(title, hints, classes)
        self._text = text
        self._choices = choices
        self._closing_keys = closing_keys

    def body(self) -> Iterable[Widget]:
        """Show the text, which scrolls if it is long."""
        if isinstance(self._text, str):
            yield VerticalScroll(Static(literal(self._text)))
        else:
            yield VerticalScroll(Static(self._text))

    def on_mount(self) -> None:
        """Scroll to the end of a text that is read from there, as the log is."""
        if self.has_class("from-end"):
            self.query_one(VerticalScroll).anchor()

    def on_key(self, event: events.Key) -> None:
        """Close with the key if it is one of the choices, or with None if it cancels."""
        if event.key in self._choices:
            event.stop()
            self.answer(event.key)
        elif event.key in self._closing_keys:
            event.stop()
            self.answer(None)


class Reader(Ask):
    """A text to read, with nothing to choose."""

    def __init__(self, title: str, text: RenderableType, classes: str = "") -> None:
        super().__init__(title, text, {}, classes)


class Prompt(Dialog[T]):
    """One field, which is checked as it is typed.

    Args:
        title: The words in the box's top border.
        about: A line above the field, which says what to type.
        read: Makes the dialog's result from the text, or raises an InputError.
        value: The text that the field starts with.
        suggester: Offers to complete the text.
    """

    def __init__(
        self,
        title: str,
        about: str,
        read: Callable[[str], T],
        value: str = "",
        suggester: Suggester | None = None,
    ) -> None:
        super().__init__(title, [hint("enter", "OK"), hint("escape", "cancel")])
        self._about = about
        self._read = read
        self._field = Input(value, suggester=suggester)
        self._verdict = Verdict()

    def body(self) -> Iterable[Widget]:
        """Lay out the explanation, the field and the verdict."""
        return Static(literal(self._about), classes="about"), self._field, self._verdict

    def on_input_changed(self, event: Input.Changed) -> None:
        """Check the text, but make no complaint about a field that is still empty."""
        if event.value:
            self._read_field()
        else:
            self._verdict.say("")

    def on_input_submitted(self) -> None:
        """Close with the field's value, if it is a good one."""
        value = self._read_field()
        if value is not None:
            self.answer(value)

    def _read_field(self) -> T | None:
        """Return the field's value, or show what is wrong with it and return None."""
        try:
            value = self._read(self._field.value)
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return None
        self._verdict.say("")
        return value
