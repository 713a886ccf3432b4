"""The pytest plugin. A test reaches hardware only when pytest is given `--twinrig-rig`, or `--rig` for short.

Pytest loads this for every project in the environment, and it must disturb none of them. So it imports nothing
of twinrig until a fixture is used, and takes no option that the project has a use for.
"""

import itertools
import os
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from _twinrig.clashes import refuse_clashes

if TYPE_CHECKING:
    from controller.session import Session
    from drivers.spec.patching import Operator, Request
    from drivers.spec.rig_file import RigSpec

_RIG: dict[str, Any] = {"dest": "twinrig_rig", "metavar": "RIG"}
_SEED: dict[str, Any] = {"dest": "twinrig_seed", "metavar": "N", "type": int, "default": 0}
SHORT_OPTIONS = {"--rig": _RIG, "--rig-seed": _SEED}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("twinrig")
    short = "For short, {}, unless the project has its own."
    rig_help = "The rig for twinrig's fixtures (default: sim16). " + short.format("--rig")
    group.addoption("--twinrig-rig", help=rig_help, **_RIG)
    group.addoption(
        "--twinrig-seed", help="Their seed (default: 0). " + short.format("--rig-seed"), **_SEED
    )
    erase_help = "Let the bench contract switch the supply off and on, which erases the board."
    group.addoption("--twinrig-erase", action="store_true", help=erase_help)


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None, object, object]:
    """Add the short options last, when the other plugins and the first conftests have added theirs."""
    _drop_values_taken_for_paths(early_config, args)
    result = yield
    # Only those that were typed: a deeper conftest, which loads during collection, may yet add one of the others.
    typed = {word.partition("=")[0] for word in args}
    if any(word.startswith("@") for word in args):
        _, unknown = parser.parse_known_and_unknown_args(args)
        typed |= {word.partition("=")[0] for word in unknown}
    for option in SHORT_OPTIONS:
        if option in typed:
            add_if_free(parser, option, args)
    return result


def add_if_free(parser: pytest.Parser, option: str, args: list[str]) -> None:
    try:
        _, unknown = parser.parse_known_and_unknown_args([option, *args])
    except pytest.UsageError:
        return  # The project has this option, and it wants a value.
    if option in unknown:
        parser.getgroup("twinrig").addoption(
            option, help="The short form.", **SHORT_OPTIONS[option]
        )


def _drop_values_taken_for_paths(config: pytest.Config, args: list[str]) -> None:
    """Pytest does not know `--rig` yet, and would look for conftests beside `bench.toml` and not beside the tests."""
    paths = config.known_args_namespace.file_or_dir
    for option, value in itertools.pairwise(args):
        if option in SHORT_OPTIONS and value in paths:
            path = config.invocation_params.dir / value.partition("::")[0]
            if path.suffix == ".toml" or not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a long word)
                paths.remove(value)


def pytest_configure(config: pytest.Config) -> None:
    # So that `config.getoption("--rig")` answers when it was not typed. A project's own option is looked up first.
    for option, settings in SHORT_OPTIONS.items():
        setattr(config.option, option, config.getoption(settings["dest"]))

    # A lab PC may have TWINRIG_RIG set to its bench, where a test's plain Session.open() would follow it. The
    # project may read that variable for itself, so it stays, and twinrig is told to ignore it, in subprocesses too.
    if rig := os.environ.get("TWINRIG_RIG"):
        environment = pytest.MonkeyPatch()
        environment.setenv("TWINRIG_IGNORED_RIG", rig)
        config.add_cleanup(environment.undo)


def pytest_report_header(config: pytest.Config) -> str | None:
    rig = config.getoption("twinrig_rig")
    return rig and f"twinrig: tests will drive and clock {rig}"


@pytest.fixture
def twinrig_rig(pytestconfig: pytest.Config) -> "RigSpec":
    """The rig named by --twinrig-rig, or else sim16. Override it to test on another simulated rig."""
    refuse_clashes()
    from drivers.spec.rig_file import BUILT_IN_RIGS, load_rig

    name = pytestconfig.getoption("twinrig_rig") or "sim16"
    return load_rig(name if name in BUILT_IN_RIGS else pytestconfig.invocation_params.dir / name)


@pytest.fixture(scope="session")
def twinrig_operator(pytestconfig: pytest.Config) -> "Operator":
    """Asks at the terminal, past pytest's capture, and not twice running for the same patch."""
    refuse_clashes()
    from controller.messages.prompts import terminal_operator

    capture: Any = pytestconfig.pluginmanager.getplugin("capturemanager")
    plugged: tuple[object, ...] = ()

    def ask(request: "Request") -> None:
        nonlocal plugged
        if request.cables and request.cables == plugged:
            return
        capture.suspend_global_capture(in_=True)
        try:
            terminal_operator(request)
        finally:
            capture.resume_global_capture()
        plugged = request.cables or plugged

    return ask


@pytest.fixture
def twinrig_session(
    twinrig_rig: "RigSpec",
    twinrig_operator: "Operator",
    pytestconfig: pytest.Config,
    tmp_path: Path,
) -> "Iterator[Session]":
    """An open Session on a fresh simulated board, or on the rig named by --twinrig-rig. Left safe after the test."""
    from controller.session import Session

    if not twinrig_rig.simulated and not pytestconfig.getoption("twinrig_rig"):
        pytest.skip(
            f"{twinrig_rig.name} is real hardware; name it with --twinrig-rig to run this test"
        )
    seed = pytestconfig.getoption("twinrig_seed")
    with Session.open(twinrig_rig, seed=seed, operator=twinrig_operator, runs=tmp_path) as session:
        yield session
