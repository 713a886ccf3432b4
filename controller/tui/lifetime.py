"""Runs the UI, and sees to the rig however the UI ends.

The UI's own rig is left safe, with its run resumable. Another process's rig is left alone.
"""

import os
import threading
from typing import NamedTuple

from controller.messages.terminal import print_message
from controller.training.ending import describe_stop
from controller.tui.app import TwinrigApp
from controller.tui.dashboard import DETACH
from controller.tui.own_rig import OwnRig
from controller.tui.view import RigLink, View
from controller.tui.watched_rig import WatchedRig
from drivers.endings.signals import handling_signals
from drivers.rig.interrupts import InterruptGuard

#: How often to look for a signal, and for the loss of the terminal.
_WATCH_S = 0.05
#: How long the screen gets to go, once the rig is safe and closed.
_GRACE_S = 3.0
#: The exit status that a shell gives for SIGHUP.
_HANGUP_STATUS = 129
#: The exit status that a shell gives for Ctrl-C.
_INTERRUPT_STATUS = 130
#: The file descriptor of the standard input.
_STDIN = 0


class Ending(NamedTuple):
    """How the UI ended."""

    #: The exit status for the process.
    status: int
    #: The operator asked for the run to go on in the background.
    detached: bool
    #: The rig as it was when the screen went.
    view: View


def run_ui(rig: OwnRig | WatchedRig, signals: InterruptGuard) -> Ending:
    """Show the UI until the operator quits, the terminal is lost, or `signals` holds a signal."""
    app = TwinrigApp(rig)
    watchdog = _Watchdog(rig, app, signals)
    # Enter this block for good, so that a signal is kept pending and never raised inside Textual.
    # The watchdog thread looks for it.
    signals.__enter__()
    with handling_signals(signals), rig:
        watchdog.start()
        try:
            asked = app.run()
        finally:
            watchdog.screen_gone.set()

        view = rig.view()
        detached = asked == DETACH and view.in_run and not view.stopping
        if app.return_code:
            rig.leave("the UI crashed")
        elif detached:
            rig.leave("handed over to a process in the background")
        else:
            rig.leave("the UI was closed")
        rig_is_ours = view.owner is None
        if rig_is_ours and view.work is not None:
            print_message("Making the rig safe…")

    status = watchdog.status
    if not status and app.return_code:
        status = app.return_code
    return Ending(status, detached, view)


class _Watchdog(threading.Thread):
    """Leaves the rig and ends the UI when a signal comes or the terminal is lost.

    Textual can block for ever on a terminal that has gone, so the rig's safety must not depend on
    Textual's thread.
    """

    def __init__(self, rig: RigLink, app: TwinrigApp, signals: InterruptGuard) -> None:
        super().__init__(name="twinrig-watch", daemon=True)
        self.screen_gone = threading.Event()
        #: The exit status, if it was the watchdog that ended the UI.
        self.status = 0
        self._rig = rig
        self._app = app
        self._signals = signals

    def run(self) -> None:
        """Watch until the screen has gone. If it will not go when told to, end the process."""
        while not self.screen_gone.wait(_WATCH_S):
            if reason := self._reason_to_end():
                self._rig.leave(reason)
                self._app.leave()
                self._rig.wait()
                self._app.leave()  # Again, in case the screen was not up yet to hear it.
                if not self.screen_gone.wait(_GRACE_S):
                    os._exit(self.status)

    def _reason_to_end(self) -> str:
        """Say why the UI must end, and set `status` to match. Return "" if it need not."""
        try:
            self._signals.raise_pending()
        except (KeyboardInterrupt, SystemExit) as signal:
            code = getattr(signal, "code", None)
            if isinstance(code, int):
                self.status = code
            else:
                self.status = _INTERRUPT_STATUS
            _, reason = describe_stop(signal)
            return reason
        if not os.isatty(_STDIN):
            self.status = _HANGUP_STATUS
            return "the terminal was lost"
        return ""
