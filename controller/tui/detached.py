"""Goes on with a run that the UI has detached from, in a process that has no terminal."""

import json
import sys
import time
from pathlib import Path

from controller.messages.terminal import print_message
from controller.records.run import load_run
from controller.resuming.resume import rig_of
from controller.training.ending import describe_stop
from controller.tui.own_rig import OwnRig
from controller.watching.background import Started, start_in_background
from controller.watching.commands import Resume, SetPace
from drivers.endings.signals import handling_signals
from drivers.errors import HardwareError, TwinrigError

#: How often the main thread looks for a signal, and for the end of the run.
_WATCH_S = 0.05


def hand_over(path: Path, pace: float | None, *, paused: bool) -> Started:
    """Resume a run in the background. The run must be stopped, and its rig let go.

    Args:
        path: The run's folder.
        pace: Steps a second, or None for as fast as the rig goes.
        paused: Whether the run is to wait there until a viewer lets it go on.
    """
    return start_in_background(__name__, [str(path), json.dumps([pace, paused])])


def _go_on(path: Path, pace: float | None, paused: bool) -> int:
    """Resume the run, wait for it to end, and return the exit status."""
    run = load_run(path)
    rig = OwnRig(rig_of(run), seed=run.info["seed"], patched=True, attended=False)
    # Enter this block for good, so that a signal is kept pending until `raise_pending` below.
    rig.signals.__enter__()
    with handling_signals(rig.signals), rig:
        rig.send(SetPace(pace))
        rig.send(Resume(path, paused=paused))
        try:
            while not _is_over(rig):
                time.sleep(_WATCH_S)
                rig.signals.raise_pending()
        except (KeyboardInterrupt, SystemExit) as signal:
            _, reason = describe_stop(signal)
            rig.leave(reason)
            raise

    notices = rig.view().notices  # With no operator, a notice means that something went wrong.
    if not notices:
        return 0
    first_line = notices[0].text.splitlines()[0]
    print_message(f"error: {first_line}")
    return HardwareError.exit_status


def _is_over(rig: OwnRig) -> bool:
    """Say whether the run has ended, or a notice tells why it could not be resumed."""
    view = rig.view()
    if view.run is None:
        return bool(view.notices)
    return view.run.ended


def _main() -> int:
    _, folder, options = sys.argv
    pace, paused = json.loads(options)
    sys.argv = ["twinrig", "ui"]  # The name by which other terminals are told of this process.
    try:
        return _go_on(Path(folder), pace, paused)
    except TwinrigError as error:
        print_message(f"error: {error}")
        return error.exit_status


if __name__ == "__main__":
    sys.exit(_main())
