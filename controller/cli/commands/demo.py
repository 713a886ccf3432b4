"""`twinrig demo`."""

import re
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from controller.cli import options
from controller.messages.terminal import command, quoted, say

if TYPE_CHECKING:
    from controller.records.run import Run

ORDER = 1

_COLUMNS = 64
_ROWS = 11
#: The built-in task's nodes classify well before any training. These do not, so what is learned can be seen.
_IRIS_INPUTS, _IRIS_OUTPUTS = "DHIFB", "ACE"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(demo))


def demo(seed: options.SeedOption = 0) -> None:
    """Watch a simulated board with ordinary flaws learn two tasks. It touches no instrument."""
    from controller.messages.wording import short_path
    from controller.reports.report import write_report
    from controller.session import Session
    from controller.tasks.task import load_task
    from drivers.spec.rig_file import load_rig

    say(
        "A SIMULATED network of 16 resistors, on a bench with ordinary flaws, is about to train itself."
    )
    # With no file for the tuning, the demo leaves that of the user's own sim16-typical as it is.
    with Session.open(
        replace(load_rig("sim16-typical"), tuning_path=None), seed=seed, serve=False
    ) as session:
        session.tune()

        say(
            "\n1. Three nodes are to give 3 V each, from inputs of 5, 1 and 0 V. The squared error, in V²:\n"
        )
        run = session.train("allostery", method="best")
        before, after = _show(run)
        say(
            f"\n   It fell from {before:.2g} to {after:.2g} V², by a factor of {float(f'{before / after:.2g}'):,.0f}."
        )

        session.reset()
        iris = load_task("iris")
        inputs = dict(zip(_IRIS_INPUTS, iris.table.inputs.values(), strict=True))
        say("\n2. After a reset, the same board learns three species of iris from 30 flowers.")
        say("   The share that it gets wrong, of 120 other flowers:\n")
        run = session.train(
            iris.replace(inputs=inputs, outputs=list(_IRIS_OUTPUTS)), method="best", eval="basis"
        )
        before, after = _show(run)
        say(f"\n   It went from {before:.0%} wrong to {after:.0%}.")
    say(
        f"\nOpen {quoted(short_path(write_report(run)))} for the whole report, or try `twinrig ui`."
    )


def _show(run: "Run") -> tuple[float, float]:
    """Draw a run's error against step, and give its first and last value."""
    from controller.tui.canvas import Canvas
    from controller.tui.panels.plot import paint_curve

    summary = run.summary
    canvas = Canvas(_COLUMNS, _ROWS)
    paint_curve(canvas, run.tally()[0].curve.spans(), summary.steps, summary.metric, {})
    picture = "\n".join(f"  {line}".rstrip() for line in canvas.lines())
    try:
        picture.encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        picture = re.sub("[⠀-⣿]", "*", picture).translate(str.maketrans("│┤└─┬", "|++-+"))
    say(picture)
    assert summary.initial is not None and summary.final is not None
    return summary.initial, summary.final
