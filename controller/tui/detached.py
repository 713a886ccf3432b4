"""Goes on with a run that the UI has detached from, at the same pace, in a process that has no terminal."""

import json
import sys
import time
from pathlib import Path

from controller.messages.terminal import tell
from controller.records.run import load_run
from controller.resuming.resume import rig_of
from controller.training.ending import describe_stop
from controller.tui.own_rig import OwnRig
from controller.watching.background import Started, start_in_background
from controller.watching.commands import Resume, SetPace
from drivers.endings.signals import handling_signals
from drivers.errors import HardwareError, TwinrigError

_WATCH_S = 0.05


def hand_over(path: Path, pace: float | None, *, paused: bool) -> Started:
    """For a run that is stopped, on a rig that is let go."""
    return start_in_background(__name__, [str(path), json.dumps([pace, paused])])


def _go_on(path: Path, pace: float | None, paused: bool) -> int:
    run = load_run(path)
    rig = OwnRig(rig_of(run), seed=run.info["seed"], patched=True, attended=False)
    rig.signals.__enter__()  # Held for good, so that a signal only leaves word.
    with handling_signals(rig.signals), rig:
        rig.send(SetPace(pace))
        rig.send(Resume(path, paused=paused))
        try:
            while (view := rig.view()).in_run or not (view.run or view.notices):
                time.sleep(_WATCH_S)
                rig.signals.raise_pending()
        except (KeyboardInterrupt, SystemExit) as signal:
            rig.leave(describe_stop(signal)[1])
            raise
    if notices := rig.view().notices:
        tell(f"error: {notices[0].text.splitlines()[0]}")
    return HardwareError.exit_status if notices else 0


if __name__ == "__main__":
    _, folder, how = sys.argv
    sys.argv = ["twinrig", "ui"]  # The name by which other terminals are told of this process.
    try:
        sys.exit(_go_on(Path(folder), *json.loads(how)))
    except TwinrigError as error:
        tell(f"error: {error}")
        sys.exit(error.exit_status)
