"""The main screen. Its keys are in `keys`, and what they do is in `actions`.

`view.owner` is the other process that holds the rig, or None if this UI holds it.
"""

from typing import ClassVar

from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical

from controller.tui.actions.bench import BenchActions
from controller.tui.actions.runs import RunActions
from controller.tui.keys import KEYS, as_meant, footer_keys, offered
from controller.tui.listings import help_text, log_text, values_text
from controller.tui.panels.bars import KeyBar, StatusBar
from controller.tui.panels.figures import ConfusionPanel, OutputsPanel, RunPanel
from controller.tui.panels.log import LogPanel
from controller.tui.panels.network import NetworkPanel
from controller.tui.panels.plot import ErrorPanel
from controller.tui.screens.dialog import Ask, Reader
from controller.tui.theme import DARK, LIGHT, PLAIN, inks
from controller.tui.view import OWNER_DIED
from controller.watching.background import check_reachable
from drivers.errors import HardwareError

#: What the app returns if the operator has detached.
DETACH = "detach"
#: A terminal with this many rows has room for the run's panel, and for space between the outputs.
_TALL_ROWS = 36
#: A panel that is a table takes this many rows for its border and its headings.
_TABLE_EXTRA_ROWS = 3
#: A table may take a quarter of the terminal's height, or this many rows if that is more.
_SMALL_TABLE_ROWS = 6
#: The height of the log when a short terminal must hold the confusion matrix too.
_SHORT_LOG_ROWS = 4
#: Before any run, room is left for as many outputs as the built-in allostery task has.
_USUAL_OUTPUTS = 3
#: The keys by the names of their actions, without any arguments.
_KEYS_BY_ACTION = {key.action.split("(")[0]: key for key in KEYS.values()}


class Dashboard(RunActions, BenchActions):
    """The panels between the two bars. Textual calls `action_NAME` for a key with that action."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(key.keys, key.action, priority=True)
        for key in KEYS.values()
        if not key.action.startswith("app.")
    ]
    #: The numbers of outputs, classes and rows for which the panels were last sized.
    _fitted_for: tuple[int, int, int] | None = None

    def compose(self) -> ComposeResult:
        """Lay out the screen."""
        yield StatusBar()
        yield Vertical(NetworkPanel(), OutputsPanel(), RunPanel(), id="left")
        yield Vertical(ErrorPanel(), ConfusionPanel(), LogPanel(), id="right")
        yield KeyBar(lambda: footer_keys(self.view), [KEYS["?"], as_meant(KEYS["q"], self.view)])

    def fit_panels(self) -> None:
        """Size the panels for the task's outputs and classes, and for the terminal's height."""
        run = self.view.run
        outputs = _USUAL_OUTPUTS
        classes = 0
        if run is not None:
            outputs = len(run.roles.outputs)
            if run.summary.confusion:
                classes = len(run.summary.confusion)
        height = self.size.height
        if self._fitted_for == (outputs, classes, height):
            return
        self._fitted_for = (outputs, classes, height)

        tall = height >= _TALL_ROWS
        self.set_class(tall, "tall")
        most_rows = max(height // 4, _SMALL_TABLE_ROWS)
        output_rows = outputs
        if tall:
            output_rows *= 2  # A blank row goes between the outputs.
        self.query_one(OutputsPanel).styles.height = min(output_rows + _TABLE_EXTRA_ROWS, most_rows)

        confusion = self.query_one(ConfusionPanel)
        confusion.display = classes > 0
        confusion.styles.height = min(classes + _TABLE_EXTRA_ROWS, most_rows)

        log_rows = height // 4
        if classes > 0 and not tall:
            log_rows = _SHORT_LOG_ROWS
        self.query_one(LogPanel).styles.height = log_rows

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        """Tell Textual whether the key for this action works now."""
        key = _KEYS_BY_ACTION.get(action)
        if key is None:
            return True
        view = self.view
        # An owner that is only silent may yet take a command.
        nobody_listens = view.closed or view.lost == OWNER_DIED
        sends_command = key.needs is not None
        if sends_command and nobody_listens:
            return False
        return offered(key, view)

    def on_key(self, event: events.Key) -> None:
        """Say why a key does nothing on another process's rig. Keys that work never get here."""
        view = self.view
        is_known = any(event.key in key.names for key in KEYS.values())
        if view.owner is None or not is_known:
            return
        if view.owner_is_gone:
            self.explain("Its owner has gone. To take the rig, press q and start the UI again.")
        else:
            self.explain(
                f"Only process {view.owner.pid}, which holds the rig, can do that. "
                "? lists your keys."
            )

    def action_help(self) -> None:
        """List the keys."""
        key_style = inks(self.app.theme)["key"]
        self.app.push_screen(Reader("Keys", help_text(self.view, key_style), "snug"))

    def action_table(self) -> None:
        """Show every value, in tables."""
        self.app.push_screen(Reader("Values", values_text(self.view)))

    def action_log(self) -> None:
        """Show the whole log, scrolled to its end."""
        self.app.push_screen(Reader("Log", log_text(self.view), "wide from-end"))

    def action_theme(self) -> None:
        """Switch between light and dark, unless colours are off."""
        if self.app.theme == DARK.name:
            self.app.theme = LIGHT.name
        elif self.app.theme != PLAIN:
            self.app.theme = DARK.name

    def action_leave(self) -> None:
        """Quit, but ask first if that would cut short a job or a run."""
        view = self.view
        choices = {"y": "quit"}
        if view.owner is None and view.work is not None and view.connected:
            text = f"The rig is busy {view.work.name}. That is given up, and the outputs go to 0 V."
        elif view.owner is None and view.in_run:
            text = (
                "The run is stopped and the outputs go to 0 V. "
                "It can be resumed from the past runs."
            )
            choices["D"] = "detach, and let it go on"
        else:
            self.app.exit()
            return
        self.open(Ask("Quit?", text, choices, "warning"), self._quit_or_detach)

    def action_detach(self) -> None:
        """Quit, and let the run go on: with its owner, or else in a new background process."""
        if self.view.owner is not None:
            self.app.exit()
        elif self.rig_is_free() and self.run_is_open():
            self._detach()

    def _quit_or_detach(self, choice: str) -> None:
        if choice == "D":
            self._detach()
        else:
            self.app.exit()

    def _detach(self) -> None:
        try:
            check_reachable()
        except HardwareError as error:
            self.app.push_screen(Reader("It cannot detach", str(error), "warning"))
        else:
            self.app.exit(DETACH)
