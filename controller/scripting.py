"""What bench scripts share: their arguments, a folder for their runs, and a labelled figure."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from controller.cli.exits import INTERRUPTED
from controller.cli.follow import training_progress
from controller.messages.terminal import print_message, print_result
from controller.messages.wording import bench_text, short_path
from controller.records import layout
from controller.records.run import Run
from controller.session import Session, TaskLike
from controller.training.training import Step, Training
from drivers.errors import InputError, TwinrigError
from drivers.files.paths import fixed_path, user_path
from drivers.spec.rig_file import load_rig

if TYPE_CHECKING:
    from controller.reports.chart import Chart

Result = TypeVar("Result")

#: The short form of a script divides its steps by this.
_SHORT_FORM_DIVISOR = 10


@dataclass(frozen=True)
class Script:
    """What a bench script's protocol works with. `Script.main` makes one from the command line.

    Args:
        session: The open session on the script's rig.
        out: The folder for the script's runs and its figure.
        short: Whether to make a tenth of the steps, which is enough to see that the script runs.
        measuring: Whether resistances are to be measured between steps.
        quiet: Whether to leave out the progress bar, and the line for each run.
    """

    session: Session
    out: Path
    _: KW_ONLY
    short: bool = False
    measuring: bool = True
    quiet: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "out", fixed_path(self.out, "out"))

    @classmethod
    def main(
        cls,
        protocol: Callable[["Script"], Result],
        draw: Callable[["Script", Result], "Chart"],
        *,
        rig: str | Path = "sim16",
    ) -> None:
        """Carry out a protocol on the rig that the command line names, and save its figure.

        A failure ends the process with one message, and the exit status that `twinrig` would give.

        Args:
            protocol: Does the work on the rig, and returns what is to be drawn.
            draw: Makes the figure from what the protocol returned, once the rig has been closed.
            rig: The rig to use if neither the command line nor `TWINRIG_RIG` names one.
        """
        name = Path(sys.argv[0]).stem
        given = _parser(protocol, rig).parse_args()
        try:
            spec = load_rig(given.rig, default=str(rig))
            _check_unused(given.out or layout.ANY_NEW_RUN)
            with Session.open(spec, seed=given.seed, patched=given.patched) as session:
                print_result(f"{name} on {spec.name} ({bench_text(spec.simulated)})")
                # On a rig that is patched by hand, each measurement would take several new patches.
                measuring = not (given.no_measure or spec.wiring.needs_operator)
                out = given.out or layout.claim_folder(name)
                script = cls(session, out, short=given.short, measuring=measuring)
                script.out.mkdir(parents=True, exist_ok=True)
                result = protocol(script)

            figure = draw(script, result).save(script.out / f"{name}.png")
            print_result(f"figure: {short_path(figure)}")
        except (TwinrigError, KeyboardInterrupt) as error:
            print_message(f"error: {error}" if str(error) else "interrupted")
            for note in getattr(error, "__notes__", ()):
                print_message(note)
            sys.exit(getattr(error, "exit_status", INTERRUPTED))

    def steps(self, count: int) -> int:
        """Return a number of steps as it is, or a tenth of it if the script is in short form.

        Args:
            count: The number of steps in the full protocol.
        """
        if self.short:
            return max(count // _SHORT_FORM_DIVISOR, 1)
        return count

    def train(
        self,
        task: TaskLike,
        name: str = "run",
        *,
        each: Callable[[Training], object] | None = None,
        **options: Any,
    ) -> Run:
        """Train to the end as `Session.train` does, and return the run.

        Args:
            task: What is to be learned.
            name: The name of the run's directory, within the script's folder.
            each: Is called with the `Training` before the first step, and after every step.
            **options: The training settings. `measure_every` is ignored unless `measuring` is set.
        """
        if not self.measuring:
            options.pop("measure_every", None)
        training = self.session.start(task, out=self.out / name, **options)

        def call_each(step: Step) -> None:
            if each is not None:
                each(training)

        if each is not None:
            each(training)
        if self.quiet:
            return training.run([call_each])

        with training_progress(training) as show_step:
            run = training.run([call_each, show_step])
        summary = run.summary
        first = summary.error_text(summary.initial, brief=True)
        last = summary.error_text(summary.final)
        print_result(
            f"{short_path(self.out / name)}: from {first} to {last} in {summary.steps:,} steps"
        )
        return run

    def chart(
        self, title: str, layout: str = "A", *, heights: Sequence[float] | None = None
    ) -> "Chart":
        """Return an empty chart whose subtitle names the bench and the seed.

        Args:
            title: The chart's title.
            layout: The arrangement of the panels, as for `Chart`, with a letter for each.
            heights: The relative heights of the rows of panels. By default they are equal.
        """
        from controller.reports.chart import Chart

        spec = self.session.rig.spec
        chart = Chart(title, layout, heights=heights)
        rig_name = Path(spec.name).name
        subtitle = f"{bench_text(spec.simulated)} bench: {rig_name}, seed {self.session.seed}"
        if self.short:
            subtitle += ", short form"
        chart.subtitle(subtitle)
        return chart


def _parser(protocol: Callable[..., object], rig: str | Path) -> argparse.ArgumentParser:
    """Return the parser of a script's arguments. Its help begins with the script's docstring."""
    about = sys.modules[protocol.__module__].__doc__
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = Path(rig).name.replace("%", "%%")  # argparse gives % a meaning in help texts.
    parser.add_argument(
        "--rig", help=f"a built-in rig or a rig file (default: $TWINRIG_RIG, or {default})"
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="fixes the data split and a simulated board",
    )
    parser.add_argument(
        "--out",
        type=user_path,
        metavar="DIR",
        help="for the runs and the figure (default: new, in runs)",
    )
    parser.add_argument(
        "--short", action="store_true", help="a tenth of the steps, to see that it runs"
    )
    parser.add_argument(
        "--no-measure", action="store_true", help="measure no resistances between steps"
    )
    parser.add_argument(
        "--patched",
        action="store_true",
        help="the first manual patch is made: check it, do not ask",
    )
    return parser


def _check_unused(folder: Path) -> None:
    """Raise if the folder cannot take the runs, before the protocol begins and not halfway."""
    layout.check_vacant(folder)
    if any(folder.glob(f"*/{layout.RUN}")):
        raise InputError(f"{folder}: already holds a script's runs; choose another directory")
