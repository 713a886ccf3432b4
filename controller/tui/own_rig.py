"""A rig that the UI holds itself, on a thread of this process. Other terminals may watch it too."""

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
    def __init__(
        self, spec: RigSpec, *, seed: int = 0, patched: bool = False, attended: bool = True
    ) -> None:
        """`attended` says that an operator is at this process's screen."""
        self.changed: Callable[[], None] = lambda: None
        #: Where word is left of a signal, or of a viewer's stop, for whoever must then end the process.
        self.signals = InterruptGuard()
        self.service = RigService(spec, seed=seed, patched=patched, attended=attended)
        self.service.changed = lambda: self.changed()
        self.service.serve = lambda rig: serve(rig, self.service.frame, self._take, FROM_VIEWERS)

    def __enter__(self) -> Self:
        self.service.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.leave("the UI was closed" if error is None else "the UI crashed")
        self.wait()

    def view(self) -> View:
        service = self.service
        return View(
            **vars(service.frame()), spec=service.state.spec, runs_folder=service.runs_folder
        )

    def send(self, command: Command) -> None:
        dispatch(self.service, command)

    def give_way(self, seconds: float) -> None:
        self.service.give_way(seconds)

    def leave(self, reason: str) -> None:
        self.service.stop(reason)

    def wait(self) -> None:
        self.service.wait()

    def _take(self, command: Command, by: str) -> None:
        if isinstance(command, Stop):
            self.signals.post(stop_for(by))
            self.leave(f"stopped by {by}")
        else:
            dispatch(self.service, command, by)
