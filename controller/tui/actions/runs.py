"""Start, steer, stop and resume a run."""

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

#: Steps a second.
_PACES = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0)


class RunActions(Actions):
    _slow_pace = FIRST_PACE
    _full_speed = False

    def on_mount(self) -> None:
        self._slow_pace = self.view.pace or FIRST_PACE
        self._full_speed = self.view.pace is None

    def action_go(self) -> None:
        run = self.view.run
        pause_or_go = commands.GoOn() if self.view.paused else commands.Pause()
        if self.view.owner is not None:
            self.send(pause_or_go)
        elif self.view.work is not None and self.view.work.name == "connecting":
            self.action_task()
        elif not self.rig_is_free():
            return
        elif self.view.in_run:
            self.send(pause_or_go)
        elif run is not None and run.path is not None and self.view.can_go_on and not run.finished:
            self.send(commands.Resume(run.path))
        else:
            self.action_task()

    def action_single_step(self) -> None:
        if self.rig_is_free() and self.run_is_open():
            self.send(commands.SingleStep())

    def action_stop(self) -> None:
        if self.view.owner is not None:
            text = f"This ends {self.view.owner}, and any tasks that it has left. The outputs go to 0 V"
            self.confirm(
                "Stop its owner?", f"{text}, and the run can be resumed.", "stop", commands.Stop()
            )
        elif self.view.work is not None:
            self.send(commands.GiveUp())
        elif self.run_is_open():
            self.send(commands.EndRun())

    def action_task(self) -> None:
        self.open(TaskPicker(), self._start)

    def action_form(self) -> None:
        try:
            base = self.view.run.task.load() if self.view.run else None
        except InputError as error:  # Its data file has changed since the run began.
            self.explain(str(error))
            base = None
        self.open(TaskForm(base), self._start)

    def action_eta(self) -> None:
        if not self.run_is_open() or (run := self.view.run) is None:
            return

        def read(text: str) -> float:
            changed = run.settings.model_dump() | {"eta": typed.number(text, "eta")}
            return check_table(Settings, changed, run.task.name).eta

        about = "How far each clamp lies from the free output toward its target."
        self.open(
            Prompt("Eta", about, read, f"{run.settings.eta:g}"),
            lambda eta: self.send(commands.SetEta(eta)),
        )

    def action_target(self) -> None:
        if not self.run_is_open() or (run := self.view.run) is None:
            return
        if run.task.kind != "allostery":
            self.explain(
                "This task's targets come from its data. Only an allostery target can be changed."
            )
            return
        outputs = run.roles.outputs

        def read(text: str) -> dict[str, float]:
            targets = typed.target_volts(text, self.view.spec)
            for name in targets.keys() - outputs:
                raise InputError(f"{name} is not an output of this task; {nearest(name, outputs)}")
            return targets

        now = (
            typed.pairs_text(dict(zip(outputs, run.step.targets, strict=True))) if run.step else ""
        )
        about = "New targets, as output=volts. Outputs that are left out keep theirs."
        self.open(
            Prompt("Targets", about, read, now),
            lambda targets: self.send(commands.SetTargets(targets)),
        )

    def action_note(self) -> None:
        def read(text: str) -> str:
            if not text.strip():
                raise InputError("the note is empty; write one, or press Esc")
            if len(text) > commands.MOST_NOTE_CHARACTERS:
                raise InputError(
                    f"the note is over {commands.MOST_NOTE_CHARACTERS:,} characters long; shorten it"
                )
            return text.strip()

        if self.run_is_open():
            self.open(
                Prompt("Note", "It is kept in the run's record.", read),
                lambda text: self.send(commands.Note(text)),
            )

    def action_until(self) -> None:
        run = self.view.run
        if run is None or run.path is None or not (self.view.in_run or self.view.can_go_on):
            self.explain(
                "There is no run on these edges. Press space to start one, or r for past runs."
            )
        elif self.rig_is_free():
            self._ask_steps(run.path, run.summary.steps, run.settings.steps)

    def action_runs(self) -> None:
        if (runs := self.view.runs_folder) is not None:
            self.open(History(runs), self._resume)

    def action_full_speed(self) -> None:
        self._full_speed = not self._full_speed
        self.send(commands.SetPace(None if self._full_speed else self._slow_pace))

    def action_pace(self, direction: int) -> None:
        place = max(
            (len(_PACES) if self._full_speed else bisect_left(_PACES, self._slow_pace)) + direction,
            0,
        )
        self._slow_pace, self._full_speed = (
            _PACES[min(place, len(_PACES) - 1)],
            place >= len(_PACES),
        )
        self.send(commands.SetPace(None if self._full_speed else self._slow_pace))

    def _start(self, task: Task) -> None:
        self.send(commands.Start(commands.TaskTables.of(task)))

    def _resume(self, run: Run) -> None:
        view = self.view
        if view.in_run and run.path == view.edges_from:
            self.explain("That is the run in progress.")
            return
        try:
            check_run(run, view.spec)
        except InputError as error:
            self.app.push_screen(Reader("It cannot be resumed here", str(error), "bad"))
            return

        def go_on() -> None:
            if run.summary.status in ("completed", "reached"):
                self._ask_steps(run.path, run.summary.steps, run.info["settings"]["steps"])
            else:
                self.send(commands.Resume(run.path))

        if view.trained and run.path != view.edges_from:
            text = "Resuming another run loses the state that the edges have now. To keep it, save first with s."
            self.open(
                Ask("Lose the trained state?", text, {"y": "resume"}, "warning"),
                lambda key: go_on(),
            )
        else:
            go_on()

    def _ask_steps(self, path: Path, made: int, total: int) -> None:
        def read(text: str) -> int:
            if (steps := typed.whole_number(text, "steps")) <= made:
                raise InputError(f"steps: {made:,} are made already; give a larger number")
            return steps

        prompt = Prompt(
            "Train until step",
            f"The run is at step {made:,} of {total:,}.",
            read,
            str(2 * max(total, 1)),
        )
        self.open(prompt, lambda steps: self.send(commands.Resume(path, steps)))
