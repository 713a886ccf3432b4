"""What bench scripts share: their arguments, a folder for their runs, and a figure that says which bench it was."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from controller.cli.follow import progress
from controller.messages.terminal import say, tell
from controller.messages.wording import bench_text, error_text, short_path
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

_SHORT_FORM = 10


@dataclass(frozen=True)
class Script:
    """What a protocol works with. `Script.main` makes one from the command line."""

    session: Session
    #: The folder for its runs and its figure.
    out: Path
    _: KW_ONLY
    #: A tenth of the steps: enough to see that it runs.
    short: bool = False
    #: Whether resistances are to be measured between steps.
    measuring: bool = True
    #: No progress bar, and no line for each run.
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
        """Carry out the protocol on the rig that the command line names, let go of it, and save the drawing.

        A failure ends the process with one message and the exit status that `twinrig` would give.
        """
        name = Path(sys.argv[0]).stem
        given = _parser(protocol, rig).parse_args()
        try:
            spec = load_rig(given.rig, default=str(rig))
            _check_unused(given.out or Path("runs", "new"))
            with Session.open(spec, seed=given.seed, patched=given.patched) as session:
                say(f"{name} on {spec.name} ({bench_text(spec.simulated)})")
                # By hand, each measurement would take several new patches.
                measuring = not (given.no_measure or spec.wiring.manual)
                script = cls(
                    session,
                    given.out or layout.claim_folder(name),
                    short=given.short,
                    measuring=measuring,
                )
                script.out.mkdir(parents=True, exist_ok=True)
                result = protocol(script)
            say(f"figure: {short_path(draw(script, result).save(script.out / f'{name}.png'))}")
        except (TwinrigError, KeyboardInterrupt) as error:
            tell(
                "\n".join(
                    [
                        f"error: {error}" if str(error) else "interrupted",
                        *getattr(error, "__notes__", ()),
                    ]
                )
            )
            sys.exit(getattr(error, "exit_status", 130))

    def steps(self, count: int) -> int:
        """This many, or a tenth of them in short form."""
        return max(count // _SHORT_FORM, 1) if self.short else count

    def train(
        self,
        task: TaskLike,
        name: str = "run",
        *,
        each: Callable[[Training], object] | None = None,
        **options: Any,
    ) -> Run:
        """As `Session.train`, into the folder `name`. `each` is called before the first step and after every one."""
        if not self.measuring:
            options.pop("measure_every", None)
        training = self.session.start(task, out=self.out / name, **options)

        def after(step: Step) -> None:
            if each is not None:
                each(training)

        if each is not None:
            each(training)
        if self.quiet:
            return training.run([after])
        with progress(training) as show:
            run = training.run([after, show])
        first, last = (
            error_text(error, run.summary.metric)
            for error in (run.summary.initial, run.summary.final)
        )
        say(f"{short_path(self.out / name)}: from {first} to {last} in {run.summary.steps:,} steps")
        return run

    def chart(
        self, title: str, layout: str = "A", *, heights: Sequence[float] | None = None
    ) -> "Chart":
        """A chart whose subtitle names the bench and the seed."""
        from controller.reports.chart import Chart

        spec = self.session.rig.spec
        chart = Chart(title, layout, heights=heights)
        bench = (
            f"{bench_text(spec.simulated)} bench: {Path(spec.name).name}, seed {self.session.seed}"
        )
        chart.subtitle(bench + ", short form" * self.short)
        return chart


def _parser(protocol: Callable[..., object], rig: str | Path) -> argparse.ArgumentParser:
    about = sys.modules[protocol.__module__].__doc__
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = Path(rig).name.replace("%", "%%")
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
    """Now, and not when the protocol is half done."""
    layout.check_vacant(folder)
    if any(folder.glob(f"*/{layout.RUN}")):
        raise InputError(f"{folder}: already holds a script's runs; choose another directory")
