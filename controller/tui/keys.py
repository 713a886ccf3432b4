"""Every key of the dashboard. The bindings, the footer and the help are made from this table.

`view.owner` is the other process that holds the rig, or None if this UI holds it.
"""

from typing import NamedTuple

from controller.tui.view import View
from controller.watching import commands

#: The keys that make the rig safe. Neither is printable, so they work while typing too.
SAFE_KEYS = "ctrl+c,f12"


class Key(NamedTuple):
    """A key, what it does, and how it is described."""

    #: Textual's name for the key. The names of others that do the same follow, after commas.
    keys: str
    #: How the key is written on the screen.
    shown: str
    #: What it does: "task" calls the dashboard's `action_task`.
    action: str
    #: Its word in the footer.
    label: str
    #: Its line in the help.
    help: str
    #: The key is offered only where the rig's owner takes this command.
    needs: type[commands.Command] | None = None
    simulator_only: bool = False

    @property
    def names(self) -> list[str]:
        """Textual's names for this key and for the others that do the same."""
        return self.keys.split(",")


#: The keys, under the headings that they have in the help.
GROUPS = {
    "Always": [
        Key(SAFE_KEYS, "^c", "app.make_safe", "SAFE", "every output to 0 V, at once"),
        Key("question_mark,f1", "?", "help", "help", "this list"),
        Key("q", "q", "leave", "quit", "quit, safe and resumable"),
        Key("D", "D", "detach", "detach", "quit, but let the run go on"),
    ],
    "A run": [
        Key("space,enter", "space", "go", "start", "start, pause, go on", commands.GoOn),
        Key("full_stop", ".", "single_step", "step", "make one step", commands.SingleStep),
        Key("x", "x", "stop", "stop", "stop the run, or a job", commands.Stop),
        Key("t", "t", "task", "task", "pick a task; no reset", commands.Start),
        Key("w", "w", "form", "write task", "write a task in a form", commands.Start),
        Key("e", "e", "eta", "eta", "change eta", commands.SetEta),
        Key("g", "g", "target", "target", "change a target", commands.SetTargets),
        Key("u", "u", "until", "until", "train until another step", commands.Resume),
        Key("n", "n", "note", "note", "add a note to the record", commands.Note),
        Key("r", "r", "runs", "runs", "past runs: see, resume", commands.Resume),
    ],
    "The bench": [
        Key("i", "i", "manual", "manual", "set inputs by hand", commands.HoldInputs),
        Key("m", "m", "measure", "measure", "measure the edges", commands.Measure),
        Key("a", "a", "tune", "tune", "tune: measure the bench", commands.Tune),
        Key("d", "d", "doctor", "doctor", "look for faults", commands.Doctor),
        Key("s", "s", "save", "save", "save the edges to a file", commands.Save),
        Key("o", "o", "restore", "restore", "restore them from a file", commands.Restore),
        Key("z", "z", "reset", "reset", "reset: power-cycle", commands.Reset),
        Key("p", "p", "patch", "patch", "the patch list"),
        Key("k", "k", "reconnect", "reconnect", "reconnect", commands.Reconnect),
    ],
    "The simulator": [
        Key(
            "f",
            "f",
            "full_speed",
            "full speed",
            "full speed, and back",
            commands.SetPace,
            simulator_only=True,
        ),
        Key(
            "plus,equals_sign",
            "+",
            "pace(1)",
            "faster",
            "faster",
            commands.SetPace,
            simulator_only=True,
        ),
        Key("minus", "-", "pace(-1)", "slower", "slower", commands.SetPace, simulator_only=True),
        Key("c", "c", "cut", "cut", "cut an edge", commands.Cut, simulator_only=True),
    ],
    "The screen": [
        Key("v", "v", "table", "values", "the values, in tables"),
        Key("l", "l", "log", "log", "the whole log"),
        Key("b", "b", "theme", "light", "light or dark"),
    ],
}
#: Every key, by how it is shown.
KEYS = {key.shown: key for group in GROUPS.values() for key in group}

#: The label and the help of the keys that mean something else while another process is watched.
_WATCHING = {
    "q": ("leave", "leave; the run goes on"),
    "D": ("leave", "the same"),
    "space": ("pause", "pause, go on"),
    "x": ("stop", "stop the run and its owner"),
}


def offered(key: Key, view: View) -> bool:
    """Say whether a key can be used on this rig, with this owner."""
    is_built_in_simulator = view.spec.in_process
    if key.simulator_only and not is_built_in_simulator:
        return False
    return view.allows(key.needs)


def as_meant(key: Key, view: View) -> Key:
    """Return the key, with another label and help if it acts differently on a watched rig."""
    if view.owner is None or key.shown not in _WATCHING:
        return key
    label, help_line = _WATCHING[key.shown]
    return key._replace(label=label, help=help_line)


def hint(key: str, label: str) -> Key:
    """Describe one of a dialog's own keys, by Textual's name for it, for the dialog's footer."""
    symbols = {"escape": "esc", "up": "↑↓"}
    shown = symbols.get(key, key.replace("ctrl+", "^"))
    return Key(keys=key, shown=shown, action="", label=label, help="")


def footer_keys(view: View) -> list[Key]:
    """Return the keys that are of use now, the most useful first."""
    keys = [KEYS[shown] for shown in _useful_keys(view).split()]
    if view.owner is not None:
        keys = [key for key in keys if key.action != "detach"]
    if view.run is not None and view.run.task.kind != "allostery":
        keys = [key for key in keys if key.action != "target"]

    # These two keys are labelled with what they would do next.
    labels = {"go": _go_label(view), "full_speed": "fast" if view.pace else "slow"}
    return [
        key._replace(label=labels.get(key.action, key.label)) for key in keys if offered(key, view)
    ]


def _useful_keys(view: View) -> str:
    """Name the keys that suit the rig's state, as they are shown, with spaces between."""
    if view.owner_is_gone:
        return "l v b"
    if view.owner is not None and not view.in_run:
        return "space x l v"
    if view.work is not None:
        return "x l v"
    if not view.connected:
        return "k l r w"
    if view.in_run and view.running:
        return "space . x f e g n D t c m + - u i r v l"
    if view.in_run:
        return "space . x e g n m t c i d s u r v l"
    at_rest = "space t r i m a d c w u s o z v l b"
    if view.fault:
        return f"k {at_rest}"
    return at_rest


def _go_label(view: View) -> str:
    """Say what the space bar would do."""
    if view.in_run or view.owner is not None:
        return "go on" if view.paused else "pause"
    if view.run is not None and view.can_go_on and not view.run.finished:
        return "resume"
    return "start"
