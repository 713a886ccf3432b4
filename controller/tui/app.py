"""The Textual application: it paints the view at a steady rate, and puts the rig's questions to the operator."""

import contextlib
import os
from typing import ClassVar

from textual import events
from textual.app import App
from textual.binding import Binding, BindingType
from textual.message import Message

from controller.tui.dashboard import Dashboard
from controller.tui.keys import SAFE_KEYS
from controller.tui.listings import cables_text
from controller.tui.panels.picture import Picture
from controller.tui.screens.dialog import Ask, Reader
from controller.tui.theme import DARK, LIGHT, PLAIN, light_terminal
from controller.tui.view import RigLink
from controller.watching.commands import Answer, MakeSafe, Reconnect
from controller.watching.frame import Notice, Question

_FRAME_S = 0.1
#: At full speed every frame is paid for in steps, so only one in this many is painted.
_FAST_FRAMES = 3
#: How long the simulator's steps are held back after a key, for the screen to answer it.
_GIVE_WAY_S = 0.1
_TONES = {"report": "", "warning": "warning", "refusal": "warning"}


class Changed(Message):
    def can_replace(self, message: Message) -> bool:
        return isinstance(message, Changed)


class TwinrigApp(App[str | None]):
    TITLE = "twinrig"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [Binding(SAFE_KEYS, "make_safe", priority=True)]

    def __init__(self, rig: RigLink) -> None:
        plain = "NO_COLOR" in os.environ
        super().__init__(ansi_color=plain)
        self.rig = rig
        self.view = rig.view()
        self.animation_level = "none"
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        self.theme = PLAIN if plain else LIGHT.name if light_terminal() else DARK.name
        self._frames = self._notices_shown = 0
        self._asking: tuple[Question, Ask] | None = None

    def get_default_screen(self) -> Dashboard:
        self.dashboard = Dashboard()
        return self.dashboard

    def on_mount(self) -> None:
        self.rig.changed = lambda: self._post(Changed())
        self.set_interval(_FRAME_S, self._tick)

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key):
            self.view = self.rig.view()
            if self._at_full_speed:
                self.rig.give_way(_GIVE_WAY_S)
        await super().on_event(event)
        # Over a slow link, the text for a dialog can arrive together with the key that opens it.
        if isinstance(event, events.Key) and (opening := self.dashboard.opening) is not None:
            self.dashboard.opening = None
            await opening

    def action_make_safe(self) -> None:
        self.rig.send(MakeSafe())
        if (
            (view := self.rig.view()).owner is not None
            and view.outputs_unknown
            and (view.lost or view.closed)
        ):
            cure = (
                "`twinrig stop` says what to do"
                if view.lost == "not answering"
                else "Run `twinrig safe`"
            )
            self.dashboard.explain(
                f"The rig was NOT made safe, as its owner does not answer. {cure}."
            )
        # A task or a run that is still being checked must not start after this.
        self.workers.cancel_group(self.screen, "default")

    def frame(self) -> None:
        if not self.is_running or not self.dashboard.is_mounted:
            return
        self.view = self.rig.view()
        if self.view.owner is None:  # Questions and notices are for the owner's own screen.
            self._ask_operator()
            for notice in self.view.notices:
                if notice.number > self._notices_shown and self._asking is None:
                    self._notices_shown = notice.number
                    self._show(notice)
        self.dashboard.fit_panels()
        # Under a dialog, the dashboard stands still at full speed: painting through one costs several frames.
        top_only = self._at_full_speed or self.screen.has_class("large")
        for screen in self.screen_stack[-1:] if top_only else self.screen_stack:
            for picture in screen.walk_children(Picture):
                picture.repaint()

    @property
    def _at_full_speed(self) -> bool:
        view = self.view
        return view.running and view.pace is None and view.spec.in_process

    def on_changed(self) -> None:
        self.frame()

    def leave(self) -> None:
        """Exit, from any thread."""
        self._post(events.Callback(self.exit))

    def _post(self, message: Message) -> None:
        with contextlib.suppress(RuntimeError):  # The screen has gone, and its event loop with it.
            self.post_message(message)

    def _tick(self) -> None:
        self._frames += 1
        if not self._at_full_speed or self._frames % _FAST_FRAMES == 0:
            self.call_later(self.frame)

    def _ask_operator(self) -> None:
        question = self.view.question
        if self._asking is not None and self._asking[0] is not question:
            self._asking[1].answer(None)
            self._asking = None
        if question is not None and self._asking is None:
            text = cables_text(
                f"The outputs are at 0 V. {question.request.text}", question.request.cables
            )
            title = "Patch the cables" if question.request.cables else "At the bench"
            self._asking = question, Ask(title, text, {"y": "that is done"}, "warning")
            self.push_screen(
                self._asking[1], lambda key: self.rig.send(Answer(question.number, key == "y"))
            )

    def _show(self, notice: Notice) -> None:
        dashboard = self.dashboard
        if notice.kind == "fault":
            dialog = Ask(notice.title, notice.text, {"k": "reconnect"}, "bad")
            dashboard.open(dialog, lambda key: self.rig.send(Reconnect()))
        elif notice.offer is not None:
            dashboard.confirm(notice.title, notice.text, "go on", notice.offer)
        else:
            self.push_screen(Reader(notice.title, notice.text, _TONES[notice.kind]))
