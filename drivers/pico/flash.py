"""Install the firmware on a Pico that has MicroPython, through mpremote, and check what then runs there."""

import shutil
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from drivers import lock
from drivers.errors import HardwareError, LinkError
from drivers.files.paths import working_folder
from drivers.files.tables import check_table
from drivers.pico.firmware import protocol
from drivers.pico.line import Line
from drivers.pico.settings import Settings
from drivers.serial_port import SerialPort

T = TypeVar("T")

SOURCE = Path(__file__).with_name("firmware")
_MAIN = "main.py"
_PROMPT = b">>> "
#: Once the firmware has been used, its watchdog restarts the Pico a second after Ctrl-C. That would cut a copy short.
_WATCHDOG_S = 1.5
#: mpremote returns a moment before the restart that it has asked for.
_RESTART_S = 0.3
_REAPPEAR_S = 10.0
_PROMPT_S = 4.0
_MPREMOTE_S = 120.0
#: Files of another version would count in the digest.
_CLEAR = f"""import os
if '{SOURCE.name}' in os.listdir():
    for name in os.listdir('{SOURCE.name}'):
        if name.endswith('.py'):
            os.remove('{SOURCE.name}/' + name)
"""


class Flashed(NamedTuple):
    board: str
    version: int


def copy_firmware(folder: Path) -> None:
    """Lay the firmware out in this folder as it lies on a Pico."""
    (folder / SOURCE.name).mkdir()
    for file in _package_files():
        shutil.copyfile(file, folder / SOURCE.name / file.name)
    shutil.copyfile(SOURCE / _MAIN, folder / _MAIN)


def flash(port: str) -> Flashed:
    """The outputs float meanwhile. No step is made, and the boards keep their power."""
    line = Line("the Pico", check_table(Settings, {"port": port}, "flash"), working_folder())
    line.port.named_in = "the command"
    with lock.hold(line.port.resources()), tempfile.TemporaryDirectory() as staging:
        copy_firmware(Path(staging))
        try:
            line.port.open()
            line.port.send(b"\x03")
            time.sleep(_WATCHDOG_S)
            _once_back(lambda: _reach_prompt(line.port))
            line.port.close()
            _run_mpremote(str(line.port.path), Path(staging))
            time.sleep(_RESTART_S)
            greeting = _once_back(line.identify)
        finally:
            line.close()
    if greeting.digest != zlib.crc32(b"".join(file.read_bytes() for file in _package_files())):
        raise HardwareError(
            f"{port}: the Pico's files differ from those that were sent; flash it again"
        )
    return Flashed(greeting.board.hex(), protocol.VERSION)


def _package_files() -> list[Path]:
    return sorted(
        (file for file in SOURCE.glob("*.py") if file.name != _MAIN), key=lambda file: file.name
    )


def _reach_prompt(port: SerialPort) -> None:
    """mpremote would wait for ever on a port that says nothing."""
    port.close()
    port.open()
    # Ctrl-C stops a program, and Ctrl-B leaves the raw prompt.
    port.send(b"\x03\x02")
    heard = b""
    deadline_s = time.monotonic() + _PROMPT_S
    while _PROMPT not in heard:
        if time.monotonic() > deadline_s:
            raise HardwareError(
                f"{port.address}: shows no MicroPython prompt; check that the port is a Pico's, "
                "and that MicroPython has been put on it"
            )
        heard = heard[-len(_PROMPT) :] + port.receive()


def _run_mpremote(port: str, staging: Path) -> None:
    # With `port:`, no name can be taken for one of mpremote's ways of searching.
    words = [
        "connect",
        f"port:{port}",
        "exec",
        _CLEAR,
        "+",
        "fs",
        "cp",
        "-r",
        SOURCE.name,
        _MAIN,
        ":",
        "+",
        "reset",
    ]
    try:
        done = subprocess.run(
            [sys.executable, "-m", "mpremote", *words],
            cwd=staging,
            capture_output=True,
            timeout=_MPREMOTE_S,
        )
    except subprocess.TimeoutExpired:
        raise HardwareError(
            f"{port}: mpremote took over {_MPREMOTE_S:g} s; unplug the Pico, and try again"
        ) from None
    if done.returncode:
        said = (
            (done.stderr.strip() or done.stdout.strip())
            .decode(errors="replace")
            .rpartition("\n")[2]
        )
        raise HardwareError(
            f"{port}: mpremote could not install the firmware ({said}); check that the port is a Pico's, "
            "and that MicroPython has been put on it"
        )


def _once_back(attempt: Callable[[], T]) -> T:
    """A Pico that restarts leaves the USB bus for a moment."""
    deadline_s = time.monotonic() + _REAPPEAR_S
    while True:
        try:
            return attempt()
        except LinkError:
            if time.monotonic() > deadline_s:
                raise
        time.sleep(0.1)
