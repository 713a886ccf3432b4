"""The Textual application. It keeps the screen up to date, and opens the rig's dialogs.

A "view" is the rig's state at one moment. Its `owner` is the other process that holds the rig, or
None if this UI holds it.
"""

import contextlib
import gc
from typing import ClassVar, NamedTuple

from textual import events
from textual.app import App
from textual.binding import Binding, BindingType
from textual.message import Message

from controller.tui.dashboard import Dashboard
from controller.tui.keys import SAFE_KEYS
from controller.tui.listings import cables_text
from controller.tui.panels.picture import Picture
from controller.tui.screens.dialog import Ask, Reader
from controller.tui.theme import DARK, LIGHT, PLAIN, first_theme
from controller.tui.view import NOT_ANSWERING, RigLink
from controller.watching.commands import Answer, MakeSafe, Reconnect
from controller.watching.frame import Notice, Question

#: The screen is brought up to date at each tick of a timer with this period.
_TICK_S = 0.1
#: At full speed painting takes time from the steps, so it is done at only one tick in this many.
_TICKS_AT_FULL_SPEED = 3
#: How long the simulator's steps are held back after a key, for the screen to answer it.
_GIVE_WAY_S = 0.1
#: How long garbage collection is put off after a key, which is twice what any key should take.
_NO_COLLECTION_S = 0.2
#: The style class of the dialog for each kind of notice that is only to be read.
_TONES = {"report": "", "warning": "warning", "refusal": "warning"}


class Changed(Message):
    """Tells the app that the rig has news which should not wait for the next tick."""

    def can_replace(self, message: Message) -> bool:
        """Let Textual merge several of these into one."""
        return isinstance(message, Changed)


class _Asking(NamedTuple):
    """A question of the rig's, and the dialog that is putting it to the operator."""

    question: Question
    dialog: Ask


class TwinrigApp(App[str | None]):
    """The UI for one rig. Running it returns `DETACH` if the operator has detached."""

    TITLE = "twinrig"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding(SAFE_KEYS, "make_safe", priority=True)]

    def __init__(self, rig: RigLink) -> None:
        theme = first_theme()
        super().__init__(ansi_color=theme == PLAIN)
        self.rig = rig
        self.view = rig.view()
        self.animation_level = "none"
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        self.theme = theme
        self._ticks = 0
        self._last_notice_shown = 0
        self._asking: _Asking | None = None

    def get_default_screen(self) -> Dashboard:
        """Make the screen that lies under every dialog."""
        self.dashboard = Dashboard()
        return self.dashboard

    def on_mount(self) -> None:
        """Begin to follow the rig."""
        self.rig.changed = lambda: self._post(Changed())
        self.set_interval(_TICK_S, self._tick)

    def on_ready(self) -> None:
        """Exempt all that exists by now from garbage collection, since it lasts as long as the UI.

        A collection that had to search all the imported libraries would hold up the screen for a
        tenth of a second or more.
        """
        gc.freeze()

    def on_unmount(self) -> None:
        """Put garbage collection back to normal, for a process that goes on after the UI."""
        gc.unfreeze()
        gc.enable()

    async def on_event(self, event: events.Event) -> None:
        """Give each key a fresh view to act on, and let it finish before the next is handled."""
        if not isinstance(event, events.Key):
            await super().on_event(event)
            return

        self._put_off_garbage_collection()
        self.view = self.rig.view()
        if self._at_full_speed:
            self.rig.give_way(_GIVE_WAY_S)
        await super().on_event(event)

        # Wait for any dialog that this key opened. Over a slow link, the text that is typed for a
        # dialog can arrive together with that key.
        opening = self.dashboard.opening
        if opening is not None:
            self.dashboard.opening = None
            await opening

    def on_changed(self) -> None:
        """Show the rig's news at once."""
        self._redraw()

    def action_make_safe(self) -> None:
        """Ask for every output to go to 0 V, and say so if there is no owner to do it."""
        self.rig.send(MakeSafe())
        view = self.rig.view()
        nobody_can_obey = view.owner is not None and view.owner_is_gone
        if nobody_can_obey and view.outputs_unknown:
            if view.lost == NOT_ANSWERING:
                cure = "`twinrig stop` says what to do"
            else:
                cure = "Run `twinrig safe`"
            self.dashboard.explain(
                f"The rig was NOT made safe, as its owner does not answer. {cure}."
            )
        # Cancel any dialog's check of a task or a run, which could otherwise go on to start it.
        self.workers.cancel_group(self.screen, "default")

    def leave(self) -> None:
        """Exit, from any thread."""
        self._post(events.Callback(self.exit))

    @property
    def _at_full_speed(self) -> bool:
        """Whether a simulator with no instruments is stepping flat out, and wants the processor."""
        view = self.view
        return view.running and view.pace is None and view.spec.in_process

    def _put_off_garbage_collection(self) -> None:
        """Let the screen answer a key first, as building a dialog often sets off a collection."""
        gc.disable()
        self.set_timer(_NO_COLLECTION_S, gc.enable)

    def _post(self, message: Message) -> None:
        with contextlib.suppress(RuntimeError):  # The screen has gone, and its event loop with it.
            self.post_message(message)

    def _tick(self) -> None:
        self._ticks += 1
        if not self._at_full_speed or self._ticks % _TICKS_AT_FULL_SPEED == 0:
            self.call_later(self._redraw)

    def _redraw(self) -> None:
        """Take a fresh view, open any dialog that it calls for, and repaint what has changed."""
        if not self.is_running or not self.dashboard.is_mounted:
            return
        self.view = self.rig.view()
        if self.view.owner is None:  # Questions and notices are for the owner's own screen.
            self._follow_question()
            self._show_new_notices()
        self.dashboard.fit_panels()

        # A large dialog hides the dashboard. Painting through a small one takes several times as
        # long as usual, so at full speed the dashboard stands still under that too.
        screens = self.screen_stack
        if self._at_full_speed or self.screen.has_class("large"):
            screens = screens[-1:]
        for screen in screens:
            for picture in screen.walk_children(Picture):
                picture.repaint()

    def _follow_question(self) -> None:
        """Close the dialog of a question that was withdrawn, and open one for a new question."""
        question = self.view.question
        if self._asking is not None and self._asking.question is not question:
            self._asking.dialog.answer(None)
            self._asking = None
        if question is not None and self._asking is None:
            self._ask(question)

    def _ask(self, question: Question) -> None:
        request = question.request
        title = "Patch the cables" if request.cables else "At the bench"
        text = cables_text(f"The outputs are at 0 V. {request.text}", request.cables)
        dialog = Ask(title, text, {"y": "that is done"}, "warning")
        self._asking = _Asking(question, dialog)
        self.push_screen(dialog, lambda key: self.rig.send(Answer(question.number, key == "y")))

    def _show_new_notices(self) -> None:
        """Open a dialog for each notice that has not had one. They wait for any open question."""
        if self._asking is not None:
            return
        for notice in self.view.notices:
            if notice.number > self._last_notice_shown:
                self._last_notice_shown = notice.number
                self._show_notice(notice)

    def _show_notice(self, notice: Notice) -> None:
        if notice.kind == "fault":
            dialog = Ask(notice.title, notice.text, {"k": "reconnect"}, "bad")
            self.dashboard.open(dialog, lambda key: self.rig.send(Reconnect()))
        elif notice.offer is not None:
            self.dashboard.confirm(notice.title, notice.text, "go on", notice.offer)
        else:
            self.push_screen(Reader(notice.title, notice.text, _TONES[notice.kind]))
