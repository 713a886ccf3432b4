"""Look after the bench."""

import time
from pathlib import Path

from controller.edges.snapshot_file import check_writable, read_stored
from controller.tui import typed
from controller.tui.actions.base import Actions
from controller.tui.listings import cables_text
from controller.tui.screens.cutter import Cutter
from controller.tui.screens.dialog import Ask, Prompt, Reader
from controller.tui.screens.files import FileNames
from controller.tui.screens.manual import Manual
from controller.watching import commands
from drivers.spec.patching import plan_patch

_LOSES = "All that the edges have learned is lost, and any run is stopped. To keep it, save first with s."


class BenchActions(Actions):
    _snapshot = ""

    def action_manual(self) -> None:
        if self.rig_is_free():
            self.send(commands.EnterManual())
            self.app.push_screen(Manual(), lambda result: self.send(commands.Pause()))

    def action_measure(self) -> None:
        if self.rig_is_free():
            self.send(commands.Measure())

    def action_tune(self) -> None:
        if not self.rig_is_free():
            return
        if self.view.in_run:
            text = "The run is stopped first, and no edge is moved. Space then resumes it."
            self.confirm("Tune the bench?", text, "tune", commands.Tune())
        else:
            self.send(commands.Tune())

    def action_doctor(self) -> None:
        if self.rig_is_free():
            text = (
                "The full examination steps the edges and then puts them back. If it is cut short, or an edge is "
                "faulty, the trained state may change.\n\nThe checks with no clock move nothing, but find less."
            )
            dialog = Ask("Run the doctor?", text, {"y": "full", "c": "no clock"}, "warning")
            self.open(dialog, lambda key: self.send(commands.Doctor(clock=key == "y")))

    def action_save(self) -> None:
        def read(text: str) -> Path:
            check_writable(path := typed.path(text), "snapshot", self.view.spec)
            return path

        def save(path: Path) -> None:
            self._snapshot = str(path)
            if path.exists():
                self.confirm(
                    "Replace it?", f"{path} holds a snapshot.", "replace", commands.Save(path)
                )
            else:
                self.send(commands.Save(path))

        if self.rig_is_free():
            about = "The file to write. Measuring the scale takes some steps, which are undone."
            self.open(
                Prompt("Save the edges", about, read, time.strftime("edges-%Y%m%d-%H%M%S.json")),
                save,
            )

    def action_restore(self) -> None:
        def read(text: str) -> Path:
            read_stored(path := Path(typed.existing_file(text)), "snapshot", self.view.spec)
            return path

        def ask(path: Path) -> None:
            text = f"The edges are steered to the state in {path}. {_LOSES}"
            self.confirm("Restore?", text, "restore", commands.Restore(path))

        if self.rig_is_free():
            about = "A file that was saved. → accepts the name that is offered."
            self.open(
                Prompt("Restore the edges", about, read, self._snapshot, FileNames(".json")), ask
            )

    def action_reset(self) -> None:
        if self.rig_is_free():
            text = f"The boards are switched off and on. {_LOSES}"
            self.confirm("Reset?", text, "reset", commands.Reset())

    def action_patch(self) -> None:
        spec = self.view.spec
        run = self.view.run
        if not spec.wiring.manual:
            self.explain("This rig has switches, so there are no cables to plug in.")
        elif run is None:
            self.explain("The patch follows from the task. Press space to pick one.")
        else:
            cables = plan_patch(spec, both=run.roles.inputs, clamped=run.roles.output_nodes).cables
            self.app.push_screen(Reader("Patch list", cables_text(f"For {run.task.name}:", cables)))

    def action_reconnect(self) -> None:
        if self.view.work is not None:
            self.rig_is_free()
        elif self.view.in_run:
            text = "The run is stopped first. Space then resumes it."
            self.confirm("Reconnect?", text, "reconnect", commands.Reconnect())
        else:
            self.send(commands.Reconnect())

    def action_cut(self) -> None:
        if self.rig_is_free():
            self.open(Cutter(), lambda edge: self.send(commands.Cut(edge)))
