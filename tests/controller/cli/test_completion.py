"""What the Tab key offers, asked for as each shell's script asks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

from controller.cli import make_app
from tests.support import ROOT, sim_tables, write_toml

COMMANDS = typer.main.get_command(make_app()).commands


def offered(line, shell="bash"):
    words = line.split(" ")
    environment = {
        "_TWINRIG_COMPLETE": f"complete_{shell}",
        "COMP_WORDS": line,
        "COMP_CWORD": str(len(words) - 1),
        "_TYPER_COMPLETE_ARGS": line,
        "_TYPER_COMPLETE_WORD_TO_COMPLETE": words[-1],
        "_TYPER_COMPLETE_FISH_ACTION": "get-args",
    }
    return CliRunner().invoke(make_app(), [], env=environment, catch_exceptions=False).stdout


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "powershell"])
def test_each_shell_is_offered_built_in_names_beside_toml_files_and_folders(shell):
    Path("sim-mine.toml").touch()
    Path("sim-notes.txt").touch()
    Path("sim-rigs").mkdir()
    found = re.findall(r"sim[\w.-]*", offered("twinrig train iris --rig sim-", shell))
    assert found == ["sim-divider", "sim-mine.toml", "sim-rigs"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("twinrig tr", ["train"]),
        ("twinrig --version tr", ["train"]),
        ("twinrig train ", ["divider", "allostery", "regression", "iris"]),
        ("twinrig train iris --eval-e", ["--eval-every"]),
        ("twinrig train iris --method ", ["standard", "paper", "best"]),
        ("twinrig init pico-", ["pico-bench", "pico-divider"]),
        ("twinrig emulate p", ["pico"]),
    ],
)
def test_commands_options_and_choices_are_completed(line, expected):
    assert offered(line).split() == expected


@pytest.mark.slow
def test_every_task_and_rig_of_every_command_is_completed():
    starts = {"TASK": ("ir", "iris"), "RIG": ("sim-d", "sim-divider")}
    checked = 0
    for name, command in COMMANDS.items():
        for param in (param for param in command.params if param.metavar in starts):
            start, whole = starts[param.metavar]
            flag = param.opts if param.param_type_name == "option" else []
            assert offered(" ".join(["twinrig", name, *flag, start])).split() == [whole]
            checked += 1
    assert checked > 20


def test_a_word_that_begins_no_built_in_name_is_left_to_the_shells_own_file_names():
    Path("mine.toml").touch()
    assert offered("twinrig train mi").strip() == ""


def test_completing_opens_no_rig_and_writes_nothing():
    rig = write_toml("rig.toml", sim_tables(state_file="board.json"))
    for line in (f"twinrig reset --rig {rig} ", f"twinrig train iris --rig {rig} --detach --method "):
        offered(line)
    assert list(Path().iterdir()) == [Path(rig)]
    assert list(Path(os.environ["TWINRIG_LOCK_DIR"]).iterdir()) == []


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="needs bash")
def test_completion_that_was_installed_in_bash_works(tmp_path):
    program = tmp_path / "twinrig"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m twinrig "$@"\n', encoding="utf-8")
    program.chmod(0o755)
    script = """
        twinrig --install-completion >&2 && source ~/.bashrc
        COMP_WORDS=(twinrig train al) COMP_CWORD=2
        _twinrig_completion twinrig && echo "${COMPREPLY[@]}"
    """
    places = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output(["bash", "-c", script], env=os.environ | places, encoding="utf-8")
    assert printed.split() == ["allostery"]
