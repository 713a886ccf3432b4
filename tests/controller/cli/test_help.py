"""Every page of `--help`, as it looks in a terminal of 80 columns."""

import re

import pytest
import typer.main

from controller.cli import make_app
from controller.tasks.task import BUILT_IN_TASKS, TASKS_FOLDER
from controller.training.settings import Settings
from drivers.spec.rig_file import BUILT_IN_RIGS, RIGS_FOLDER
from tests.support import twinrig

GROUP = typer.main.get_command(make_app())
PAGES = {"": GROUP, **GROUP.commands}


def squeezed(text):
    return "".join(text.split())


def help_of(name, parameter):
    return next(param.help for param in PAGES[name].params if param.name == parameter)


@pytest.mark.parametrize("name", PAGES)
def test_a_page_fits_80_columns_with_nothing_cut_off_and_no_python_types(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    page = twinrig(*name.split(), "--help").stdout
    assert max(map(len, page.splitlines())) <= 80
    assert re.findall(r"<(?:bool|str|int|float|path|list)|…", page, re.IGNORECASE) == []
    assert re.findall(r"\S*-\n", page) == [], "a flag or a name is split at its hyphen"

    command = PAGES[name]
    for param in command.params:
        names = [param.metavar] if param.param_type_name == "argument" else [*param.opts, *param.secondary_opts]
        assert set(names) <= set(page.split())
    for described in [command, *command.params, *getattr(command, "commands", {}).values()]:
        assert squeezed(described.help) in squeezed(page)


def test_the_first_page_lists_the_commands_under_their_headings():
    page = twinrig("--help").stdout
    assert re.search(r"Training:\n  demo .*The bench:\n  tune .*The simulator:\n  sweep ", page, re.DOTALL)


def test_every_setting_has_a_flag_and_any_default_in_its_help_is_the_settings_own():
    for name, field in Settings.model_fields.items():
        assert re.findall(r"Default: (.*)\.", help_of("train", name)) in ([], [str(field.default)])


@pytest.mark.parametrize(
    ("command", "parameter", "names"),
    [
        ("train", "task", BUILT_IN_TASKS),
        ("train", "rig", BUILT_IN_RIGS),
        ("init", "name", [path.stem for folder in (TASKS_FOLDER, RIGS_FOLDER) for path in folder.glob("*.toml")]),
    ],
)
def test_the_help_names_every_built_in(command, parameter, names):
    assert set(names) <= set(re.findall(r"[\w-]+", help_of(command, parameter)))
