"""The long texts that dialogs show: the help, every value, the whole log and the patch list."""

from collections.abc import Iterable, Mapping

from rich.console import Group, RenderableType
from rich.style import Style
from rich.table import Table
from rich.text import Text

from controller.messages.terminal import plain
from controller.tui.keys import GROUPS, as_meant, offered
from controller.tui.panels.log import sign_of, stamp_of
from controller.tui.panels.network import PAIR_SHAPES, ohms_text, role_of
from controller.tui.view import View
from controller.watching.frame import Roles, StepVolts
from drivers.spec.patching import Cable

#: The groups of keys in the help's left column. The others are in its right column.
_LEFT_GROUPS = ("Always", "A run")
_TWIN_TEXTS = {"both": "both twins", "free": "free twin only", "clamped": "clamped twin only"}


def help_text(view: View, key_style: Style) -> RenderableType:
    """List the keys that work on this rig, in two columns."""
    right_groups = [title for title in GROUPS if title not in _LEFT_GROUPS]
    grid = Table.grid(padding=(0, 3))
    grid.add_row(
        _help_column(view, _LEFT_GROUPS, key_style, key_cells=len("space")),
        _help_column(view, right_groups, key_style, key_cells=2),
    )
    return grid


def _help_column(view: View, titles: Iterable[str], key_style: Style, key_cells: int) -> Text:
    column = Text()
    for title in titles:
        keys = [key for key in GROUPS[title] if offered(key, view)]
        if keys:
            column.append(f"{title}\n", "bold")
        for key in keys:
            column.append(f"{key.shown:>{key_cells}} ", key_style)
            column.append(f"{as_meant(key, view).help}\n")
    column.rstrip()
    return column


def values_text(view: View) -> RenderableType:
    """List the edges, the nodes, the outputs and the confusion matrix, as far as they are known."""
    parts = [*_edge_values(view), *_node_values(view)]
    run = view.run
    if run is not None and run.step is not None:
        parts.append(_outputs_table(run.roles, run.step))
    if run is not None and run.summary.confusion:
        parts.append(_confusion_table(run.summary.confusion))
    return Group(*parts)


def _edge_values(view: View) -> list[Text]:
    measured = view.measurement
    if measured is None:
        text = "The edges have not been measured."
        if view.owner is None:  # This UI holds the rig, and so can measure.
            text += " Press m on the main screen."
        return [Text(f"{text}\n")]

    caption = f"Measured {measured.when}."
    if measured.scale == "relative":
        caption += " Ohms are relative: the median edge is taken as mid-scale."
    edges = zip(view.spec.network.edges, measured.free_ohms, measured.clamped_ohms, strict=True)
    rows = [[edge, ohms_text(free), ohms_text(clamped)] for edge, free, clamped in edges]
    return [Text(caption), _table(["edge", "free", "clamped"], rows)]


def _node_values(view: View) -> list[Text]:
    if not view.volts:
        return []
    parts = []
    if view.caveat:  # It says how the inputs differed from those asked for, such as "mirrored".
        parts.append(Text(f"The nodes were read {view.caveat}; the outputs' table is scaled back."))
    nodes = sorted(view.volts.items())
    rows = [[node, _role_text(node, view.roles), f"{volts:.3f}"] for node, volts in nodes]
    parts.append(_table(["node", "role", "volts"], rows))
    return parts


def _role_text(node: str, roles: Roles) -> str:
    """Name a node's role, with its sign if it is one of a pair."""
    role, shape = role_of(node, roles)
    if shape in PAIR_SHAPES:
        return f"{role} {shape}"
    return role


def _outputs_table(roles: Roles, step: StepVolts) -> Text:
    outputs = zip(roles.outputs, step.free, step.clamps, step.targets, strict=True)
    rows = [
        [output, f"{free:z.3f}", f"{clamp:z.3f}", f"{target:z.3f}"]
        for output, free, clamp, target in outputs
    ]
    return _table(["output", "free", "clamped", "desired"], rows)


def _confusion_table(counts: Mapping[str, Mapping[str, int]]) -> Text:
    rows = []
    for true_class, predictions in counts.items():
        for predicted, count in predictions.items():
            if count:
                rows.append([true_class, predicted, str(count)])
    return _table(["true class", "predicted", "count"], rows)


def log_text(view: View) -> Text:
    """List every event that the view holds."""
    rows = []
    for line in view.lines:
        sign, _ = sign_of(line)
        rows.append(f"{stamp_of(line)}{sign} {plain(line.message)}")
    return Text("\n".join(rows))


def cables_text(lead: str, cables: Iterable[Cable]) -> RenderableType:
    """List the cables, if there are any, under the words in `lead`."""
    parts = [Text(plain(lead) + "\n")]
    rows = [[cable.output, cable.node, _TWIN_TEXTS[cable.twin]] for cable in cables]
    if rows:
        parts.append(_table(["output", "to node", "in"], rows, figures=False))
    return Group(*parts)


def _table(headings: list[str], rows: Iterable[list[str]], *, figures: bool = True) -> Text:
    """Lay out a table as plain text, which stays quick at thousands of rows where Rich's do not.

    With `figures`, every column but the first is aligned to the right.
    """
    body = [list(map(plain, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(headings, *body, strict=True)]
    align = str.ljust
    if figures:
        align = str.rjust

    def line(row: list[str]) -> str:
        name = row[0].ljust(widths[0])
        others = map(align, row[1:], widths[1:])
        return "   ".join([name, *others])

    return Text.assemble((line(headings), "bold"), "\n", "\n".join(map(line, body)), "\n")
