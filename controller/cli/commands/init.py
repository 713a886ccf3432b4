"""`twinrig init`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.messages.terminal import command, quoted, say, say_json

ORDER = 40

_ALIASES = {"rig": "sim16", "task": "allostery", "classification": "iris"}


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.TRAINING)(command(init))


def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="A task (divider, allostery, regression, iris) or a rig "
            "(sim16, sim16-typical, sim-divider, ni-bench, ni-usb-divider, scpi-bench, pico-bench, pico-divider).",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: NAME.toml.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Write a commented rig or task file to edit."""
    from controller.tasks.task import TASKS_FOLDER
    from drivers.errors import InputError, nearest
    from drivers.files.refusals import cannot_write
    from drivers.spec.rig_file import RIGS_FOLDER

    templates = {
        path.stem: path
        for folder in (TASKS_FOLDER, RIGS_FOLDER)
        for path in sorted(folder.glob("*.toml"))
    }
    name = name.strip().lower().removesuffix(".toml")
    template = templates.get(_ALIASES.get(name, name))
    if template is None:
        raise InputError(f"there is no template {name!r}; {nearest(name, [*templates, *_ALIASES])}")
    path = out or Path(f"{name}.toml")
    copies = {path: template}
    data = template.with_suffix(".csv")
    beside = path.parent / data.name
    try:
        if data.exists() and not (beside.is_file() and beside.read_bytes() == data.read_bytes()):
            if beside == path:
                raise InputError(
                    f"{path}: is where the task's data go; give a .toml file with --out"
                )
            copies[beside] = data
        for taken in filter(Path.exists, copies):
            raise InputError(
                f"{taken}: exists already; move it away, or give another place with --out"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        for copy, source in copies.items():
            shutil.copyfile(source, copy)
    except OSError as error:
        raise InputError(cannot_write(path, error, "give another place with --out")) from None

    if as_json:
        say_json({"files": [str(copy) for copy in copies]})
        return
    divider = "divider" in template.stem
    if template.parent == TASKS_FOLDER:
        words = quoted(path) + " --rig sim-divider" * divider
    else:
        words = f"{'divider' if divider else 'allostery'} --rig {quoted(path)}"
    say(
        f"Wrote {' and '.join(map(str, copies))}. After editing, check with: twinrig train {words} --dry-run"
    )
