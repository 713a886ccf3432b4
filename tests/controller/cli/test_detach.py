"""`--detach` carries out the very command that was typed."""

import pytest
import typer.main

from controller import Session, load_run
from controller.cli import detach, make_app
from controller.watching.background import Started
from tests.support import sim_tables, twinrig, write_toml

COMMANDS = typer.main.get_command(make_app()).commands
#: What each command that detaches needs before its options.
FIRST_WORDS = {"train": ["train", "iris"], "resume": ["resume", "run"]}
#: For each option that takes a value: one that is its default, or that counts as false in Python.
VALUES = {
    "--rig": "",
    "--seed": "0",
    "--steps": "0",
    "--method": "standard",
    "--eta": "1",
    "--eta-schedule": "0:1",
    "--eval-every": "1",
    "--eval": "full",
    "--sampling": "shuffled",
    "--least-nudge-volts": "0",
    "--stop-at": "0",
    "--stop-after": "0",
    "--stop-easing": "0",
    "--measure-every": "0",
    "--snapshot-every": "0",
    "--out": "./my run/",
}


def every_option(name):
    for option in COMMANDS[name].params:
        for flag in {*option.opts, *option.secondary_opts} - {"--detach", "--dry-run"}:
            if option.param_type_name == "option":
                yield [flag] if option.is_flag else [flag, VALUES[flag]]


@pytest.fixture
def started(monkeypatch):
    """The words of each command that would have been started in the background."""
    commands = []

    def note(module, words):
        commands.append(words)
        return Started(None, 0, "", "")

    monkeypatch.setattr(detach, "start_in_background", note)
    return commands


def interrupted_run():
    with Session.open("sim16", serve=False) as session:
        session.start("allostery", out="run", steps=3).step()


def test_every_command_that_detaches_is_tested_here():
    detaching = {name for name, command in COMMANDS.items() if "detach" in [param.name for param in command.params]}
    assert detaching == FIRST_WORDS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRST_WORDS)
def test_every_option_reaches_the_background_even_at_its_default(name, started):
    interrupted_run()
    typed = [[*FIRST_WORDS[name], *option] for option in every_option(name)]
    for words in typed:
        twinrig(*words, "--detach")
    assert started == typed


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("--detach iris --detach", "iris"),
        ("iris --out --detach --detach", "iris --out --detach"),
        ("iris --out -- --detach", "iris --out --"),
        ("iris --out=--detach --detach", "iris --out=--detach"),
        ("--detach -- --detach", "-- --detach"),
        ("iris --end-on-best --detach --no-end-on-best", "iris --end-on-best --no-end-on-best"),
    ],
)
def test_only_the_flag_itself_is_left_out(typed, expected, started):
    if expected.startswith("--"):
        write_toml("--detach", {"kind": "allostery", "inputs": {"A": 5.0, "C": 0.0}, "targets": {"B": 3.0}})
    twinrig("train", *typed.split())
    assert started == [["train", *expected.split()]]


def test_a_dry_run_starts_nothing(started):
    assert twinrig("train", "iris", "--dry-run", "--detach").exit_code == 0
    assert started == []


@pytest.mark.slow
def test_flags_at_their_defaults_override_the_rig_file_in_a_real_background_run():
    of_rig = {"eval_every": 10, "eval": "basis", "measure_every": 5, "snapshot_every": 5, "end_on_best": True}
    rig = write_toml("rig.toml", sim_tables(tables={"training": of_rig}))
    flags = ["--eval-every", "1", "--eval", "full", "--measure-every", "0", "--snapshot-every", "0", "--no-end-on-best"]
    try:
        result = twinrig("train", "allostery", "--rig", rig, "--steps", 2, "--out", "run", *flags, "--detach")
    finally:
        twinrig("stop", "--rig", rig, "--wait", 60)
    assert result.exit_code == 0, result.output
    settings = load_run("run").info["settings"]
    expected = {"eval_every": 1, "eval": "full", "measure_every": 0, "snapshot_every": 0, "end_on_best": False}
    assert {key: settings[key] for key in of_rig} == expected
