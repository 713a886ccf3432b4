"""Run the UI so that however it ends, its own rig is left safe and resumable, and another's is left alone."""

import os
import threading
from typing import NamedTuple

from controller.messages.terminal import tell
from controller.training.ending import describe_stop
from controller.tui.app import TwinrigApp
from controller.tui.dashboard import DETACH
from controller.tui.own_rig import OwnRig
from controller.tui.view import RigLink, View
from controller.tui.watched_rig import WatchedRig
from drivers.endings.signals import handling_signals
from drivers.rig.interrupts import InterruptGuard

_WATCH_S = 0.05
#: How long the screen gets to go, once the rig is safe and closed.
_GRACE_S = 3.0
_HANGUP_STATUS = 129
_STDIN = 0


class Ending(NamedTuple):
    status: int
    #: The operator asked for the run to go on.
    detached: bool
    #: As it was when the screen went.
    view: View


def run_ui(rig: OwnRig | WatchedRig, signals: InterruptGuard) -> Ending:
    app = TwinrigApp(rig)
    watch = _Watch(rig, app, signals)
    # Held for good, so that a handler never raises into Textual. It only leaves word for the watch.
    signals.__enter__()
    with handling_signals(signals), rig:
        watch.start()
        try:
            asked = app.run()
        finally:
            watch.screen_gone.set()
        view = rig.view()
        detached = asked == DETACH and view.in_run and not view.stopping
        ordinary = "handed over to a process in the background" if detached else "the UI was closed"
        rig.leave("the UI crashed" if app.return_code else ordinary)
        if view.owner is None and view.work is not None:
            tell("Making the rig safe…")
    return Ending(watch.status or app.return_code or 0, detached, view)


class _Watch(threading.Thread):
    """Textual can block for ever on a terminal that has gone, so the rig's safety must not depend on it."""

    def __init__(self, rig: RigLink, app: TwinrigApp, signals: InterruptGuard) -> None:
        super().__init__(name="twinrig-watch", daemon=True)
        self.screen_gone = threading.Event()
        self.status = 0
        self._rig = rig
        self._app = app
        self._signals = signals

    def run(self) -> None:
        while not self.screen_gone.wait(_WATCH_S):
            if reason := self._reason_to_end():
                self._rig.leave(reason)
                self._app.leave()
                self._rig.wait()
                self._app.leave()  # Again, in case the screen was not up yet to hear it.
                if not self.screen_gone.wait(_GRACE_S):
                    os._exit(self.status)

    def _reason_to_end(self) -> str:
        try:
            self._signals.raise_pending()
        except (KeyboardInterrupt, SystemExit) as signal:
            code = getattr(signal, "code", None)
            self.status = code if isinstance(code, int) else 130
            return describe_stop(signal)[1]
        if not os.isatty(_STDIN):
            self.status = _HANGUP_STATUS
            return "the terminal was lost"
        return ""
