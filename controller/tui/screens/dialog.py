"""The frame of every dialog, and the three plain ones: a text to read, a question, and a line to fill in."""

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


def literal(text: str) -> Content:
    """Text that is never taken for markup or for a terminal's codes."""
    return Content(plain(text))


class Verdict(Static):
    """The line under a field that says what is wrong with it."""

    def say(self, text: str, tone: str = "") -> None:
        self.update(literal({"bad": "✕ ", "warning": "! ", "good": "✓ "}.get(tone, "") + text))
        self.set_classes(tone)


class Dialog(ModalScreen[T | None], Viewing):
    """It has bars of its own, so that the rig's state and the make-safe key are never dimmed or hidden."""

    BINDINGS: ClassVar[list[BindingType]] = [("escape", "close")]

    def __init__(self, title: str, hints: Sequence[Key], classes: str = "") -> None:
        super().__init__(classes=classes)
        self.heading = title
        self._hints = hints
        self._answered = False

    def compose(self) -> ComposeResult:
        yield StatusBar()
        with Vertical(id="box") as box:
            box.border_title = literal(self.heading)
            if not self.has_class("large"):  # A large one ends just above the same keys.
                box.border_subtitle = literal(
                    " · ".join(f"{key.shown} {key.label}" for key in self._hints)
                )
            yield from self.body()
        yield KeyBar(lambda: self._hints)

    def on_screen_resume(self, event: events.ScreenResume) -> None:
        # The theme cannot change under a dialog, and styling it twice is a quarter of the time it takes to open.
        event.refresh_styles = False

    def body(self) -> Iterable[Widget]:
        raise NotImplementedError

    def answer(self, result: T | None) -> None:
        """Close with this result, unless it is closed already or another dialog has opened over it."""
        if not self._answered and self.app.screen is self:
            self._answered = True
            self.dismiss(result)

    def action_close(self) -> None:
        self.answer(None)


class Ask(Dialog[str]):
    """Gives the key of the choice that was made. Enter is never one, so that no habit can confirm."""

    def __init__(
        self, title: str, text: RenderableType, choices: Mapping[str, str], classes: str = ""
    ) -> None:
        hints = [hint(key, label) for key, label in choices.items()]
        super().__init__(
            title, [*hints, hint("escape", "cancel" if "y" in choices else "close")], classes
        )
        self._text = text
        self._choices = choices

    def body(self) -> Iterable[Widget]:
        yield VerticalScroll(
            Static(literal(self._text) if isinstance(self._text, str) else self._text)
        )

    def on_mount(self) -> None:
        if self.has_class("from-end"):
            self.query_one(VerticalScroll).anchor()

    def on_key(self, event: events.Key) -> None:
        if event.key in self._choices:
            event.stop()
            self.answer(event.key)
        elif event.key in (("n",) if "y" in self._choices else ("enter", "q", "question_mark")):
            event.stop()
            self.answer(None)


class Reader(Ask):
    def __init__(self, title: str, text: RenderableType, classes: str = "") -> None:
        super().__init__(title, text, {}, classes)


class Prompt(Dialog[T]):
    """One field, checked as it is typed. `read` makes its value, or raises an InputError."""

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
        return Static(literal(self._about), classes="about"), self._field, self._verdict

    def on_input_changed(self, event: Input.Changed) -> None:
        if event.value:
            self._checked()
        else:
            self._verdict.say("")

    def on_input_submitted(self) -> None:
        if (value := self._checked()) is not None:
            self.answer(value)

    def _checked(self) -> T | None:
        try:
            value = self._read(self._field.value)
        except InputError as error:
            self._verdict.say(str(error), "bad")
            return None
        self._verdict.say("")
        return value
