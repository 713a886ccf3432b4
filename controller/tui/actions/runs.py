"""The keys that start, steer, stop and resume a run.

`view.owner` is the other process that holds the rig, or None if this UI holds it.
"""

from bisect import bisect_left
from pathlib import Path

from controller.records.run import Run
from controller.resuming.resume import check_run
from controller.tasks.task import Task
from controller.training.settings import Settings
from controller.tui import typed
from controller.tui.actions.base import Actions
from controller.tui.screens.dialog import Ask, Prompt, Reader
from controller.tui.screens.form import TaskForm
from controller.tui.screens.history import History
from controller.tui.screens.picker import TaskPicker
from controller.tui.worker.rig_service import FIRST_PACE
from controller.watching import commands
from drivers.errors import InputError, nearest
from drivers.files.tables import check_table

#: The paces that + and - go through, in steps a second. Above the last comes full speed.
_PACES = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0)


class RunActions(Actions):
    """The dashboard's actions that concern a run."""

    #: The pace to go at when not at full speed.
    _slow_pace = FIRST_PACE
    _full_speed = False

    def on_mount(self) -> None:
        """Start from the pace that the rig has."""
        if self.view.pace is None:
            self._full_speed = True
        else:
            self._slow_pace = self.view.pace

    def action_go(self) -> None:
        """Do the natural next thing: pause, go on, resume the stopped run, or pick a task."""
        view = self.view
        run = view.run
        stopped_run = None
        if run is not None and view.can_go_on and not run.finished:
            stopped_run = run.path

        if view.owner is not None:
            self._pause_or_go_on()
        elif view.work is not None and view.work.name == "connecting":
            self.action_task()  # A task can be picked meanwhile.
        elif not self.rig_is_free():
            return
        elif view.in_run:
            self._pause_or_go_on()
        elif stopped_run is not None:
            self.send(commands.Resume(stopped_run))
        else:
            self.action_task()

    def action_single_step(self) -> None:
        """Make one step, and pause."""
        if self.rig_is_free() and self.run_is_open():
            self.send(commands.SingleStep())

    def action_stop(self) -> None:
        """Stop the process that is being watched, or else a job such as measuring, or the run."""
        if self.view.owner is not None:
            text = (
                f"This ends {self.view.owner}, and any tasks that it has left. "
                "The outputs go to 0 V, and the run can be resumed."
            )
            self.confirm("Stop its owner?", text, "stop", commands.Stop())
        elif self.view.work is not None:
            self.send(commands.GiveUp())
        elif self.run_is_open():
            self.send(commands.EndRun())

    def action_task(self) -> None:
        """Let the operator pick a task, and start it."""
        self.open(TaskPicker(), self._start)

    def action_form(self) -> None:
        """Let the operator write a task, beginning from the last run's, and start it."""
        base = None
        if self.view.run is not None:
            try:
                base = self.view.run.task.load()
            except InputError as error:  # The task's data file has changed since the run began.
                self.explain(str(error))
        self.open(TaskForm(base), self._start)

    def action_eta(self) -> None:
        """Ask for a new eta, and give it to the run."""
        run = self.view.run
        if not self.run_is_open() or run is None:
            return

        def read(text: str) -> float:
            changed = run.settings.model_dump() | {"eta": typed.number(text, "eta")}
            return check_table(Settings, changed, run.task.name).eta

        about = "How far each clamp lies from the free output toward its target."
        prompt = Prompt("Eta", about, read, f"{run.settings.eta:g}")
        self.open(prompt, lambda eta: self.send(commands.SetEta(eta)))

    def action_target(self) -> None:
        """Ask for new targets, and give them to an allostery run."""
        run = self.view.run
        if not self.run_is_open() or run is None:
            return
        if run.task.kind != "allostery":
            self.explain(
                "This task's targets come from its data. Only an allostery target can be changed."
            )
            return
        outputs = run.roles.outputs

        def read(text: str) -> dict[str, float]:
            targets = typed.target_volts(text, self.view.spec)
            for name in targets:
                if name not in outputs:
                    suggestion = nearest(name, outputs)
                    raise InputError(f"{name} is not an output of this task; {suggestion}")
            return targets

        present = ""
        if run.step is not None:
            present = typed.assignments_text(dict(zip(outputs, run.step.targets, strict=True)))
        about = "New targets, as output=volts. Outputs that are left out keep theirs."
        prompt = Prompt("Targets", about, read, present)
        self.open(prompt, lambda targets: self.send(commands.SetTargets(targets)))

    def action_note(self) -> None:
        """Ask for a note, and add it to the run's record."""
        if self.run_is_open():
            prompt = Prompt("Note", "It is kept in the run's record.", _read_note)
            self.open(prompt, lambda text: self.send(commands.Note(text)))

    def action_until(self) -> None:
        """Ask for a new last step for the run that last trained the edges, and go on to it."""
        view = self.view
        run = view.run
        edges_are_the_runs = view.in_run or view.can_go_on
        if run is None or run.path is None or not edges_are_the_runs:
            self.explain(
                "There is no run on these edges. Press space to start one, or r for past runs."
            )
        elif self.rig_is_free():
            self._ask_steps(run.path, run.summary.steps, run.settings.steps)

    def action_runs(self) -> None:
        """Show the past runs, and resume the one that is chosen."""
        if self.view.runs_folder is not None:
            self.open(History(self.view.runs_folder), self._check_and_resume)

    def action_full_speed(self) -> None:
        """Switch between full speed and the last slow pace."""
        self._full_speed = not self._full_speed
        self._send_pace()

    def action_pace(self, direction: int) -> None:
        """Go to the next faster pace if `direction` is 1, or to the next slower if it is -1."""
        # The place just past the end of `_PACES` stands for full speed.
        place = bisect_left(_PACES, self._slow_pace)
        if self._full_speed:
            place = len(_PACES)
        place = max(place + direction, 0)
        self._full_speed = place >= len(_PACES)
        self._slow_pace = _PACES[min(place, len(_PACES) - 1)]
        self._send_pace()

    def _pause_or_go_on(self) -> None:
        if self.view.paused:
            self.send(commands.GoOn())
        else:
            self.send(commands.Pause())

    def _send_pace(self) -> None:
        if self._full_speed:
            self.send(commands.SetPace(None))
        else:
            self.send(commands.SetPace(self._slow_pace))

    def _start(self, task: Task) -> None:
        self.send(commands.Start(commands.TaskTables.of(task)))

    def _check_and_resume(self, run: Run) -> None:
        """Resume a past run if it fits this rig, but ask first if a trained state would be lost."""
        view = self.view
        trained_these_edges = run.path == view.edges_from
        if view.in_run and trained_these_edges:
            self.explain("That is the run in progress.")
            return
        try:
            check_run(run, view.spec)
        except InputError as error:
            self.app.push_screen(Reader("It cannot be resumed here", str(error), "bad"))
            return

        if view.trained and not trained_these_edges:
            text = (
                "Resuming another run loses the state that the edges have now. "
                "To keep it, save first with s."
            )
            dialog = Ask("Lose the trained state?", text, {"y": "resume"}, "warning")
            self.open(dialog, lambda key: self._resume(run))
        else:
            self._resume(run)

    def _resume(self, run: Run) -> None:
        """Resume a run. One that has finished needs a new last step first."""
        if run.summary.status in ("completed", "reached"):
            self._ask_steps(run.path, run.summary.steps, run.info["settings"]["steps"])
        else:
            self.send(commands.Resume(run.path))

    def _ask_steps(self, path: Path, made: int, planned: int) -> None:
        """Ask how far to train the run in `path`, and resume it. Twice the plan is offered."""

        def read(text: str) -> int:
            steps = typed.whole_number(text, "steps")
            if steps <= made:
                raise InputError(f"steps: {made:,} are made already; give a larger number")
            return steps

        about = f"The run is at step {made:,} of {planned:,}."
        prompt = Prompt("Train until step", about, read, str(2 * max(planned, 1)))
        self.open(prompt, lambda steps: self.send(commands.Resume(path, steps)))


def _read_note(text: str) -> str:
    if not text.strip():
        raise InputError("the note is empty; write one, or press Esc")
    if len(text) > commands.MOST_NOTE_CHARACTERS:
        raise InputError(
            f"the note is over {commands.MOST_NOTE_CHARACTERS:,} characters long; shorten it"
        )
    return text.strip()
