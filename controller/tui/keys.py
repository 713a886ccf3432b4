"""Every key of the dashboard. The bindings, the footer and the help screen are all made from this table."""

from typing import NamedTuple

from controller.tui.view import View
from controller.watching import commands

#: It is no printable key, so that it works while typing too.
SAFE_KEYS = "ctrl+c,f12"


class Key(NamedTuple):
    #: As Textual names it. Others that do the same follow a comma.
    keys: str
    shown: str
    action: str
    label: str
    help: str
    #: It is offered only where the rig's owner takes this command.
    needs: type[commands.Command] | None = None
    simulator_only: bool = False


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
KEYS = {key.shown: key for group in GROUPS.values() for key in group}

#: The label and the help of the keys that mean something else while another process's rig is watched.
_WATCHING = {
    "q": ("leave", "leave; the run goes on"),
    "D": ("leave", "the same"),
    "space": ("pause", "pause, go on"),
    "x": ("stop", "stop the run and its owner"),
}


def offered(key: Key, view: View) -> bool:
    return view.allows(key.needs) and (view.spec.in_process or not key.simulator_only)


def as_meant(key: Key, view: View) -> Key:
    if view.owner is None or key.shown not in _WATCHING:
        return key
    label, help = _WATCHING[key.shown]
    return key._replace(label=label, help=help)


def hint(key: str, label: str) -> Key:
    """A dialog's own key, for its footer."""
    shown = {"escape": "esc", "up": "↑↓"}.get(key, key.replace("ctrl+", "^"))
    return Key(key, shown, "", label, "")


def footer_keys(view: View) -> list[Key]:
    """The keys that are of use now, the most useful first."""
    if view.closed or view.lost:
        order = "l v b"
    elif view.owner is not None and not view.in_run:
        order = "space x l v"
    elif view.work is not None:
        order = "x l v"
    elif not view.connected:
        order = "k l r w"
    elif view.in_run:
        order = (
            "space . x f e g n D t c m + - u i r v l"
            if view.running
            else "space . x e g n m t c i d s u r v l"
        )
    else:
        order = ("k " if view.fault else "") + "space t r i m a d c w u s o z v l b"
    keys = [KEYS[shown] for shown in order.split() if view.owner is None or shown != "D"]
    if view.run is not None and view.run.task.kind != "allostery":
        keys = [key for key in keys if key.action != "target"]
    labels = {"go": go_label(view), "full_speed": "fast" if view.pace else "slow"}
    return [
        key._replace(label=labels.get(key.action, key.label)) for key in keys if offered(key, view)
    ]


def go_label(view: View) -> str:
    if view.in_run or view.owner is not None:
        return "go on" if view.paused else "pause"
    return (
        "resume" if view.run is not None and view.can_go_on and not view.run.finished else "start"
    )
