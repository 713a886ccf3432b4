"""The main screen. Its keys are in `keys`, and what they do is in `actions`."""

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
from controller.watching.background import check_reachable
from drivers.errors import HardwareError

#: What the app returns if the operator has detached.
DETACH = "detach"
_BY_ACTION = {key.action.partition("(")[0]: key for key in KEYS.values()}


class Dashboard(RunActions, BenchActions):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(key.keys, key.action, priority=True)
        for key in KEYS.values()
        if not key.action.startswith("app.")
    ]
    _fitted: object = None

    def compose(self) -> ComposeResult:
        yield StatusBar()
        yield Vertical(NetworkPanel(), OutputsPanel(), RunPanel(), id="left")
        yield Vertical(ErrorPanel(), ConfusionPanel(), LogPanel(), id="right")
        yield KeyBar(lambda: footer_keys(self.view), [KEYS["?"], as_meant(KEYS["q"], self.view)])

    def fit_panels(self) -> None:
        """Size the panels for the task's outputs and classes."""
        run = self.view.run
        height = self.size.height
        outputs, classes = (
            (len(run.roles.outputs), len(run.summary.confusion or ())) if run else (3, 0)
        )
        if self._fitted == (outputs, classes, height):
            return
        self._fitted = (outputs, classes, height)
        tall = height >= 36
        self.set_class(tall, "tall")
        self.query_one(OutputsPanel).styles.height = min(
            outputs * (1 + tall) + 3, max(height // 4, 6)
        )
        confusion = self.query_one(ConfusionPanel)
        confusion.display, confusion.styles.height = (
            bool(classes),
            min(classes + 3, max(height // 4, 6)),
        )
        self.query_one(LogPanel).styles.height = height // 4 if tall or not classes else 4

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        key = _BY_ACTION.get(action)
        view = self.view
        return key is None or (
            offered(key, view) and not (key.needs and (view.closed or view.lost == "owner died"))
        )

    def on_key(self, event: events.Key) -> None:
        """Only a key that is not offered gets this far."""
        view = self.view
        if view.owner is not None and any(
            event.key in key.keys.split(",") for key in KEYS.values()
        ):
            if view.closed or view.lost:
                self.explain("Its owner has gone. To take the rig, press q and start the UI again.")
            else:
                self.explain(
                    f"Only process {view.owner.pid}, which holds the rig, can do that. ? lists your keys."
                )

    def action_help(self) -> None:
        self.app.push_screen(
            Reader("Keys", help_text(self.view, inks(self.app.theme)["key"]), "snug")
        )

    def action_table(self) -> None:
        self.app.push_screen(Reader("Values", values_text(self.view)))

    def action_log(self) -> None:
        self.app.push_screen(Reader("Log", log_text(self.view), "wide from-end"))

    def action_theme(self) -> None:
        if self.app.theme != PLAIN:
            self.app.theme = LIGHT.name if self.app.theme == DARK.name else DARK.name

    def action_leave(self) -> None:
        view = self.view
        choices = {"y": "quit"}
        if view.owner is None and view.work is not None and view.connected:
            text = f"The rig is busy {view.work.name}. That is given up, and the outputs go to 0 V."
        elif view.owner is None and view.in_run:
            text = "The run is stopped and the outputs go to 0 V. It can be resumed from the past runs."
            choices["D"] = "detach, and let it go on"
        else:
            self.app.exit()
            return
        self.open(
            Ask("Quit?", text, choices, "warning"),
            lambda key: self._detach() if key == "D" else self.app.exit(),
        )

    def action_detach(self) -> None:
        if self.view.owner is not None:
            self.app.exit()
        elif self.rig_is_free() and self.run_is_open():
            self._detach()

    def _detach(self) -> None:
        try:
            check_reachable()
        except HardwareError as error:
            self.app.push_screen(Reader("It cannot detach", str(error), "warning"))
        else:
            self.app.exit(DETACH)
