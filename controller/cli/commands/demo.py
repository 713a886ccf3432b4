"""`twinrig demo`."""

import re
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_result, quoted

if TYPE_CHECKING:
    from controller.records.run import Run
    from controller.session import Session

ORDER = 1

#: The size of a plot in characters. Two of them fit in a small terminal.
_COLUMNS = 64
_ROWS = 11
#: The built-in iris task classifies well before any training. On these nodes it does not, so the
#: learning can be seen.
_IRIS_INPUTS = "DHIFB"
_IRIS_OUTPUTS = "ACE"


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, demo)


def demo(seed: options.SeedOption = 0) -> None:
    """Watch a simulated board with ordinary flaws learn two tasks. It touches no instrument."""
    from controller.messages.wording import short_path
    from controller.reports.report import write_report
    from controller.session import Session
    from drivers.spec.rig_file import load_rig

    print_result(
        "A SIMULATED network of 16 resistors, on a bench with ordinary flaws, "
        "is about to train itself."
    )
    # The demo keeps its tuning in no file, so as not to replace the user's own for sim16-typical.
    spec = replace(load_rig("sim16-typical"), tuning_path=None)
    with Session.open(spec, seed=seed, serve=False) as session:
        session.tune()
        _show_allostery(session)
        session.reset()
        run = _show_iris(session)

    report = quoted(short_path(write_report(run)))
    print_result(f"\nOpen {report} for the whole report, or try `twinrig ui`.")


def _show_allostery(session: "Session") -> None:
    print_result(
        "\n1. Three nodes are to give 3 V each, from inputs of 5, 1 and 0 V. "
        "The squared error, in V²:\n"
    )
    run = session.train("allostery", method="best")
    before, after = _plot_error(run)
    rounded_factor = float(f"{before / after:.2g}")
    print_result(
        f"\n   It fell from {before:.2g} to {after:.2g} V², by a factor of {rounded_factor:,.0f}."
    )


def _show_iris(session: "Session") -> "Run":
    """Train the built-in iris task on the demo's own nodes, plot its error, and return the run."""
    from controller.tasks.task import load_task

    iris = load_task("iris")
    inputs = dict(zip(_IRIS_INPUTS, iris.table.inputs.values(), strict=True))
    print_result("\n2. After a reset, the same board learns three species of iris from 30 flowers.")
    print_result("   The share that it gets wrong, of 120 other flowers:\n")
    task = iris.replace(inputs=inputs, outputs=list(_IRIS_OUTPUTS))
    # "basis" saves time: it probes once for each input, and calculates the test flowers' outputs.
    run = session.train(task, method="best", eval="basis")
    before, after = _plot_error(run)
    print_result(f"\n   It went from {before:.0%} wrong to {after:.0%}.")
    return run


def _plot_error(run: "Run") -> tuple[float, float]:
    """Print a plot of a run's error against step, and return the first and the last error."""
    from controller.tui.canvas import Canvas
    from controller.tui.panels.plot import paint_curve

    summary = run.summary
    canvas = Canvas(_COLUMNS, _ROWS)
    paint_curve(canvas, run.tally().errors.curve.spans(), summary.steps, summary.metric, {})
    picture = "\n".join(f"  {line}".rstrip() for line in canvas.lines())
    print_result(_printable(picture))
    assert summary.initial is not None and summary.final is not None
    return summary.initial, summary.final


def _printable(picture: str) -> str:
    """Return the picture, in ASCII if the terminal has no Braille dots or box lines."""
    try:
        picture.encode(sys.stdout.encoding)
    except UnicodeEncodeError:
        with_stars = re.sub("[⠀-⣿]", "*", picture)
        return with_stars.translate(str.maketrans("│┤└─┬", "|++-+"))
    return picture
