"""A rig that the UI holds itself, on a thread of this process. Other terminals may watch it."""

from collections.abc import Callable
from typing import Self

from controller.tui.view import View
from controller.tui.worker.dispatch import dispatch
from controller.tui.worker.rig_service import RigService
from controller.watching.commands import FROM_VIEWERS, Command, Stop
from controller.watching.server import serve
from drivers.endings.exit_hooks import stop_for
from drivers.rig.interrupts import InterruptGuard
from drivers.spec.rig_file import RigSpec


class OwnRig:
    """The `RigLink` to a rig of this process. It holds the rig for the length of a `with`.

    It takes the arguments of `RigService`.
    """

    def __init__(
        self, spec: RigSpec, *, seed: int = 0, patched: bool = False, attended: bool = True
    ) -> None:
        self.changed: Callable[[], None] = lambda: None
        #: Keeps a signal, or another terminal's stop, pending until `raise_pending` is called.
        self.signals = InterruptGuard()
        self.service = RigService(spec, seed=seed, patched=patched, attended=attended)
        self.service.changed = lambda: self.changed()
        self.service.serve = lambda rig: serve(rig, self.service.frame, self._take, FROM_VIEWERS)

    def __enter__(self) -> Self:
        self.service.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            self.leave("the UI was closed")
        else:
            self.leave("the UI crashed")
        self.wait()

    def view(self) -> View:
        """Describe the rig as it is now."""
        service = self.service
        frame = service.frame()
        return View(**vars(frame), spec=service.state.spec, runs_folder=service.runs_folder)

    def send(self, command: Command) -> None:
        """Hand a command of the operator's to the rig's thread."""
        dispatch(self.service, command)

    def give_way(self, seconds: float) -> None:
        """Hold back the steps for this long, so that the screen has the processor."""
        self.service.give_way(seconds)

    def leave(self, reason: str) -> None:
        """Begin to stop any run for this reason, to make the rig safe and to let go of it."""
        self.service.stop(reason)

    def wait(self) -> None:
        """Wait until the rig has been let go."""
        self.service.wait()

    def _take(self, command: Command, by: str) -> None:
        """Accept a command from the viewer `by`. A stop ends the whole process."""
        if isinstance(command, Stop):
            self.signals.post(stop_for(by))
            self.leave(f"stopped by {by}")
        else:
            dispatch(self.service, command, by)
