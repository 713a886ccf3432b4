"""The keys that look after the bench."""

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

_LOSS_WARNING = (
    "All that the edges have learned is lost, and any run is stopped. "
    "To keep it, save first with s."
)


class BenchActions(Actions):
    """The dashboard's actions that measure, examine and change the bench."""

    #: The snapshot file that was last named for saving. It is the one offered for restoring.
    _last_snapshot = ""

    def action_manual(self) -> None:
        """Open manual mode. Closing it puts the outputs back at 0 V."""
        if self.rig_is_free():
            self.send(commands.EnterManual())
            self.app.push_screen(Manual(), lambda result: self.send(commands.Pause()))

    def action_measure(self) -> None:
        """Measure the edges."""
        if self.rig_is_free():
            self.send(commands.Measure())

    def action_tune(self) -> None:
        """Measure the bench, but ask first if that would stop a run."""
        if not self.rig_is_free():
            return
        if self.view.in_run:
            text = "The run is stopped first, and no edge is moved. Space then resumes it."
            self.confirm("Tune the bench?", text, "tune", commands.Tune())
        else:
            self.send(commands.Tune())

    def action_doctor(self) -> None:
        """Ask whether the doctor may step the edges, and then look for faults."""
        if not self.rig_is_free():
            return
        text = (
            "The full examination steps the edges and then puts them back. "
            "If it is cut short, or an edge is faulty, the trained state may change.\n\n"
            "The checks with no clock move nothing, but find less."
        )
        dialog = Ask("Run the doctor?", text, {"y": "full", "c": "no clock"}, "warning")
        self.open(dialog, lambda key: self.send(commands.Doctor(clock=key == "y")))

    def action_save(self) -> None:
        """Ask for a file's name, and save the edges there."""
        if self.rig_is_free():
            about = "The file to write. Measuring the scale takes some steps, which are undone."
            name = time.strftime("edges-%Y%m%d-%H%M%S.json")
            self.open(Prompt("Save the edges", about, self._writable_snapshot, name), self._save)

    def action_restore(self) -> None:
        """Ask for a snapshot file, and steer the edges to it."""
        if not self.rig_is_free():
            return
        prompt = Prompt(
            "Restore the edges",
            "A file that was saved. → accepts the name that is offered.",
            self._readable_snapshot,
            self._last_snapshot,
            FileNames(".json"),
        )
        self.open(prompt, self._confirm_restore)

    def action_reset(self) -> None:
        """Switch the boards off and on, once the operator has confirmed it."""
        if self.rig_is_free():
            text = f"The boards are switched off and on. {_LOSS_WARNING}"
            self.confirm("Reset?", text, "reset", commands.Reset())

    def action_patch(self) -> None:
        """List the cables that the task needs, or say why there is no such list."""
        spec = self.view.spec
        run = self.view.run
        if spec.wiring.has_switches:
            self.explain("This rig has switches, so there are no cables to plug in.")
        elif run is None:
            self.explain("The patch follows from the task. Press space to pick one.")
        else:
            patch = plan_patch(spec, both=run.roles.inputs, clamped=run.roles.output_nodes)
            text = cables_text(f"For {run.task.name}:", patch.cables)
            self.app.push_screen(Reader("Patch list", text))

    def action_reconnect(self) -> None:
        """Connect again, but ask first if that would stop a run."""
        if self.view.work is not None:
            self.rig_is_free()  # This is called only to tell the operator that the rig is busy.
        elif self.view.in_run:
            text = "The run is stopped first. Space then resumes it."
            self.confirm("Reconnect?", text, "reconnect", commands.Reconnect())
        else:
            self.send(commands.Reconnect())

    def action_cut(self) -> None:
        """Ask for an edge of the simulator, and cut it."""
        if self.rig_is_free():
            self.open(Cutter(), lambda edge: self.send(commands.Cut(edge)))

    def _writable_snapshot(self, text: str) -> Path:
        path = typed.path(text)
        check_writable(path, "snapshot", self.view.spec)
        return path

    def _readable_snapshot(self, text: str) -> Path:
        path = Path(typed.existing_file(text))
        read_stored(path, "snapshot", self.view.spec)
        return path

    def _save(self, path: Path) -> None:
        self._last_snapshot = str(path)
        if path.exists():
            self.confirm("Replace it?", f"{path} holds a snapshot.", "replace", commands.Save(path))
        else:
            self.send(commands.Save(path))

    def _confirm_restore(self, path: Path) -> None:
        text = f"The edges are steered to the state in {path}. {_LOSS_WARNING}"
        self.confirm("Restore?", text, "restore", commands.Restore(path))
