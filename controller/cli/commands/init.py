"""`twinrig init`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from controller.cli import options
from controller.cli.registering import TRAINING, add_commands
from controller.messages.terminal import print_json, print_result, quoted

ORDER = 40

#: General words that a user may give, and the template that each stands for.
_ALIASES = {"rig": "sim16", "task": "allostery", "classification": "iris"}


def register(app: typer.Typer) -> None:
    """Add the command to `twinrig`."""
    add_commands(app, TRAINING, init)


def _templates() -> dict[str, Path]:
    """Return the task files and rig files that come with twinrig, by name."""
    from controller.tasks.task import TASKS_FOLDER
    from drivers.spec.rig_file import RIGS_FOLDER

    paths = [*sorted(TASKS_FOLDER.glob("*.toml")), *sorted(RIGS_FOLDER.glob("*.toml"))]
    return {path.stem: path for path in paths}


def _complete_template(incomplete: str) -> list[str]:
    return [name for name in _templates() if name.startswith(incomplete)]


def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="A task (divider, allostery, regression, iris) or a rig "
            "(sim16, sim16-typical, sim-divider, ni-bench, ni-usb-divider, scpi-bench, "
            "pico-bench, pico-divider).",
            autocompletion=_complete_template,
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: NAME.toml.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Write a commented rig or task file to edit."""
    from drivers.errors import InputError, nearest
    from drivers.files.refusals import cannot_write

    templates = _templates()
    name = name.strip().lower().removesuffix(".toml")
    template = templates.get(_ALIASES.get(name, name))
    if template is None:
        raise InputError(f"there is no template {name!r}; {nearest(name, [*templates, *_ALIASES])}")

    path = out or Path(f"{name}.toml")
    try:
        copies = _plan_copies(template, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        for copy, source in copies.items():
            shutil.copyfile(source, copy)
    except OSError as error:
        raise InputError(cannot_write(path, error, "give another place with --out")) from None

    written = [str(copy) for copy in copies]
    if as_json:
        print_json({"files": written})
    else:
        check = f"twinrig train {_words_to_train(template, path)} --dry-run"
        print_result(f"Wrote {' and '.join(written)}. After editing, check with: {check}")


def _plan_copies(template: Path, path: Path) -> dict[Path, Path]:
    """Return each file to write, with its source. Raise if one would replace a file of the user's.

    A task's data are copied beside it, unless the same data are there already.
    """
    from drivers.errors import InputError

    copies = {path: template}
    data = template.with_suffix(".csv")
    data_copy = path.parent / data.name
    if data.exists() and not _is_copy_of(data, data_copy):
        if data_copy == path:
            raise InputError(f"{path}: is where the task's data go; give a .toml file with --out")
        copies[data_copy] = data

    for copy in copies:
        if copy.exists():
            raise InputError(
                f"{copy}: exists already; move it away, or give another place with --out"
            )
    return copies


def _is_copy_of(source: Path, path: Path) -> bool:
    return path.is_file() and path.read_bytes() == source.read_bytes()


def _words_to_train(template: Path, path: Path) -> str:
    """Return the arguments of `twinrig train` that pair the new file with a built-in partner."""
    from controller.tasks.task import TASKS_FOLDER

    is_divider = "divider" in template.stem
    if template.parent != TASKS_FOLDER:
        task = "divider" if is_divider else "allostery"
        return f"{task} --rig {quoted(path)}"
    if is_divider:
        return f"{quoted(path)} --rig sim-divider"
    return quoted(path)
