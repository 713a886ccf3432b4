"""The pytest plugin. A test reaches hardware only if pytest is given `--twinrig-rig`, or `--rig`.

Pytest loads this plugin for every project in the environment, and it must disturb none of them. So
it imports nothing of twinrig until a fixture is used, and takes no option that the project has.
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
#: The short forms of our options, which are added only if the project has none of those names.
SHORT_OPTIONS = {"--rig": _RIG, "--rig-seed": _SEED}


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options whose names begin with `--twinrig`, which no project will have."""
    group = parser.getgroup("twinrig")
    group.addoption(
        "--twinrig-rig",
        help="The rig for twinrig's fixtures (default: sim16). "
        "For short, --rig, unless the project has its own.",
        **_RIG,
    )
    group.addoption(
        "--twinrig-seed",
        help="Their seed (default: 0). For short, --rig-seed, unless the project has its own.",
        **_SEED,
    )
    group.addoption(
        "--twinrig-erase",
        action="store_true",
        help="Let the bench contract switch the supply off and on, which erases the board.",
    )


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None, object, object]:
    """Add the short options, after the other plugins and the first conftests have added theirs."""
    _drop_values_taken_for_paths(early_config, args)
    result = yield

    # A short option is added only if it was typed, because a deeper conftest, which loads during
    # collection, may yet want the name.
    typed = _option_names(args)
    if any(word.startswith("@") for word in args):  # More arguments are in a file.
        _, unknown = parser.parse_known_and_unknown_args(args)
        typed |= _option_names(unknown)
    for option in SHORT_OPTIONS:
        if option in typed:
            add_if_free(parser, option, args)
    return result


def add_if_free(parser: pytest.Parser, option: str, args: list[str]) -> None:
    """Add a short option, unless a trial parse of it with `args` shows that the name is taken."""
    try:
        _, unknown = parser.parse_known_and_unknown_args([option, *args])
    except pytest.UsageError:
        return  # The project has this option, and it wants a value.
    if option in unknown:
        parser.getgroup("twinrig").addoption(
            option, help="The short form.", **SHORT_OPTIONS[option]
        )


def _option_names(words: list[str]) -> set[str]:
    """Return the words of a command line, with `--name=value` cut down to `--name`."""
    return {word.partition("=")[0] for word in words}


def _drop_values_taken_for_paths(config: pytest.Config, args: list[str]) -> None:
    """Remove the values of the short options from what pytest takes to be the paths of tests.

    Pytest does not know `--rig` yet. Given `--rig bench.toml`, it would look for conftests beside
    that file, and not beside the tests. A value that exists and is no TOML file stays, since it may
    really be the path of a test.
    """
    paths = config.known_args_namespace.file_or_dir
    for option, value in itertools.pairwise(args):
        if option in SHORT_OPTIONS and value in paths:
            path = config.invocation_params.dir / value.partition("::")[0]
            # Path.exists would raise on a word that is too long for a file name.
            if path.suffix == ".toml" or not os.path.exists(path):  # noqa: PTH110
                paths.remove(value)


def pytest_configure(config: pytest.Config) -> None:
    """Make the short options readable, and keep the tests off the rig that TWINRIG_RIG names."""
    # This lets `config.getoption("--rig")` answer even if the option was not typed. If the project
    # has its own option of that name, pytest looks that up first.
    for option, settings in SHORT_OPTIONS.items():
        setattr(config.option, option, config.getoption(settings["dest"]))

    # A lab PC may have TWINRIG_RIG set to its bench, which a test's plain Session.open() would then
    # drive. The project may read that variable for itself, so it stays. A second variable tells
    # twinrig to ignore it, in subprocesses too.
    rig = os.environ.get("TWINRIG_RIG")
    if rig:
        environment = pytest.MonkeyPatch()
        environment.setenv("TWINRIG_IGNORED_RIG", rig)
        config.add_cleanup(environment.undo)


def pytest_report_header(config: pytest.Config) -> str | None:
    """Return a line for the head of pytest's report if a rig was named."""
    rig = config.getoption("twinrig_rig")
    if not rig:
        return None
    return f"twinrig: tests will drive and clock {rig}"


@pytest.fixture
def twinrig_rig(pytestconfig: pytest.Config) -> "RigSpec":
    """The rig named by --twinrig-rig, or else sim16. Override it to use another simulated rig."""
    refuse_clashes()
    from drivers.spec.rig_file import BUILT_IN_RIGS, load_rig

    name = pytestconfig.getoption("twinrig_rig") or "sim16"
    if name in BUILT_IN_RIGS:
        return load_rig(name)
    return load_rig(pytestconfig.invocation_params.dir / name)


@pytest.fixture(scope="session")
def twinrig_operator(pytestconfig: pytest.Config) -> "Operator":
    """An operator that asks at the terminal despite pytest's capture, once for each new patch."""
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
        if request.cables:
            plugged = request.cables

    return ask


@pytest.fixture
def twinrig_session(
    twinrig_rig: "RigSpec",
    twinrig_operator: "Operator",
    pytestconfig: pytest.Config,
    tmp_path: Path,
) -> "Iterator[Session]":
    """An open Session on a fresh simulated board, or on the rig named by --twinrig-rig.

    The rig is made safe after the test.
    """
    from controller.session import Session

    if not twinrig_rig.simulated and not pytestconfig.getoption("twinrig_rig"):
        pytest.skip(
            f"{twinrig_rig.name} is real hardware; name it with --twinrig-rig to run this test"
        )
    seed = pytestconfig.getoption("twinrig_seed")
    with Session.open(twinrig_rig, seed=seed, operator=twinrig_operator, runs=tmp_path) as session:
        yield session
