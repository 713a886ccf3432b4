"""Long texts for the reader: the help, every value, the whole log and the patch list."""

from collections.abc import Iterable

from rich.console import Group, RenderableType
from rich.style import Style
from rich.table import Table
from rich.text import Text

from controller.messages.terminal import plain
from controller.tui.keys import GROUPS, as_meant, offered
from controller.tui.panels.log import sign_of, stamp_of
from controller.tui.panels.network import ohms_text, role_of
from controller.tui.view import View
from drivers.spec.patching import Cable

_LEFT_GROUPS = ("Always", "A run")


def help_text(view: View, key_style: Style) -> RenderableType:
    columns = Text(), Text()
    for title, group in GROUPS.items():
        if keys := [key for key in group if offered(key, view)]:
            column = columns[title not in _LEFT_GROUPS]
            column.append(f"{title}\n", "bold")
            for key in keys:
                column.append(f"{key.shown:>{5 if title in _LEFT_GROUPS else 2}} ", key_style)
                column.append(f"{as_meant(key, view).help}\n")
    grid = Table.grid(padding=(0, 3))
    for column in columns:
        column.rstrip()
    grid.add_row(*columns)
    return grid


def values_text(view: View) -> RenderableType:
    network = view.spec.network
    measured = view.measurement
    run = view.run
    parts = []
    if measured is None:
        parts.append(
            Text(
                f"The edges have not been measured.{' Press m on the main screen.' * (view.owner is None)}\n"
            )
        )
    else:
        scale = (
            ". Ohms are relative: the median edge is taken as mid-scale"
            if measured.scale == "relative"
            else ""
        )
        rows = (
            [edge, *map(ohms_text, ohms)]
            for edge, ohms in zip(
                network.edges,
                zip(measured.free_ohms, measured.clamped_ohms, strict=True),
                strict=True,
            )
        )
        parts += [
            Text(f"Measured {measured.when}{scale}."),
            _table(["edge", "free", "clamped"], rows),
        ]
    nodes = (
        [node, _role_text(node, view), f"{volts:.3f}"] for node, volts in sorted(view.volts.items())
    )
    if view.volts:
        parts += [
            Text(f"The nodes were read {view.caveat}; the outputs' table is scaled back.")
        ] * bool(view.caveat)
        parts.append(_table(["node", "role", "volts"], nodes))
    if run is not None and run.step is not None:
        outputs = zip(
            run.roles.outputs, run.step.free, run.step.clamps, run.step.targets, strict=True
        )
        rows = ([node, *(f"{value:z.3f}" for value in volts)] for node, *volts in outputs)
        parts.append(_table(["output", "free", "clamped", "desired"], rows))
    if run is not None and (counts := run.summary.confusion):
        cells = (
            [true, guess, str(count)]
            for true, row in counts.items()
            for guess, count in row.items()
            if count
        )
        parts.append(_table(["true class", "predicted", "count"], cells))
    return Group(*parts)


def _role_text(node: str, view: View) -> str:
    role, shape = role_of(node, view.roles)
    return f"{role} {shape}" if shape in "+−" else role


def log_text(view: View) -> Text:
    return Text(
        "\n".join(
            f"{stamp_of(line)}{sign_of(line)[0]} {plain(line.message)}" for line in view.lines
        )
    )


def cables_text(lead: str, cables: Iterable[Cable]) -> RenderableType:
    twins = {"both": "both twins", "free": "free twin only", "clamped": "clamped twin only"}
    rows = [[cable.output, cable.node, twins[cable.twin]] for cable in cables]
    return Group(
        Text(plain(lead) + "\n"),
        *([_table(["output", "to node", "in"], rows, figures=False)] * bool(rows)),
    )


def _table(headings: list[str], rows: Iterable[list[str]], *, figures: bool = True) -> Text:
    """As plain text, which stays quick at thousands of rows where Rich's tables do not."""
    cells = [headings, *([plain(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "   ".join(
            c.rjust(w) if figures and i else c.ljust(w)
            for i, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    ]
    return Text.assemble((lines[0], "bold"), "\n", "\n".join(lines[1:]), "\n")
