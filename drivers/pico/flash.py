"""Install the firmware on a Pico that has MicroPython, and check what then runs there."""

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
#: Stops a running program.
_CTRL_C = b"\x03"
#: Leaves MicroPython's raw prompt for the ordinary one.
_CTRL_B = b"\x02"
_NO_PICO_CURE = "check that the port is a Pico's, and that MicroPython has been put on it"

#: Once the firmware has been used, its watchdog restarts the Pico a second after Ctrl-C. That
#: would cut a copy short, so it is waited out.
_WATCHDOG_S = 1.5
#: mpremote returns a moment before the restart that it has asked for.
_RESTART_S = 0.3
#: A Pico that restarts may be away from the USB bus for up to this long.
_REAPPEAR_S = 10.0
#: The wait between looks for a Pico that is away.
_LOOK_AGAIN_S = 0.1
#: MicroPython shows its prompt at once, so a port that has shown none by now has no MicroPython.
_PROMPT_S = 4.0
#: Copying takes seconds, so an mpremote that takes this long has hung.
_MPREMOTE_S = 120.0

#: Runs on the Pico to delete the old firmware, whose files would otherwise count in its checksum.
_CLEAR = f"""import os
if '{SOURCE.name}' in os.listdir():
    for name in os.listdir('{SOURCE.name}'):
        if name.endswith('.py'):
            os.remove('{SOURCE.name}/' + name)
"""


class Flashed(NamedTuple):
    """The serial number of a Pico that was flashed, and the version of its firmware."""

    board: str
    version: int


def copy_firmware(folder: Path) -> None:
    """Lay the firmware out in this folder as it lies on a Pico."""
    (folder / SOURCE.name).mkdir()
    for file in _package_files():
        shutil.copyfile(file, folder / SOURCE.name / file.name)
    shutil.copyfile(SOURCE / _MAIN, folder / _MAIN)


def flash(port: str) -> Flashed:
    """Install the firmware on the Pico at this serial port, and verify its files.

    The outputs float meanwhile. No step is made, and the boards keep their power.
    """
    settings = check_table(Settings, {"port": port}, "flash")
    line = Line("the Pico", settings, working_folder())
    line.port.named_in = "the command"
    with lock.hold(line.port.resources()), tempfile.TemporaryDirectory() as staging:
        copy_firmware(Path(staging))
        try:
            line.port.open()
            line.port.send(_CTRL_C)
            time.sleep(_WATCHDOG_S)
            _once_back(lambda: _reach_prompt(line.port))
            line.port.close()
            _run_mpremote(str(line.port.path), Path(staging))
            time.sleep(_RESTART_S)
            greeting = _once_back(line.identify)
        finally:
            line.close()

    sent = b"".join(file.read_bytes() for file in _package_files())
    if greeting.digest != zlib.crc32(sent):
        raise HardwareError(
            f"{port}: the Pico's files differ from those that were sent; flash it again"
        )
    return Flashed(greeting.board.hex(), protocol.VERSION)


def _package_files() -> list[Path]:
    """Return the files of the Pico's `firmware` folder, in the order in which it checksums them."""
    files = [file for file in SOURCE.glob("*.py") if file.name != _MAIN]
    return sorted(files, key=lambda file: file.name)


def _reach_prompt(port: SerialPort) -> None:
    """Raise unless MicroPython shows its prompt. mpremote would wait for ever on a silent port."""
    port.close()
    port.open()
    port.send(_CTRL_C + _CTRL_B)
    heard = b""
    deadline_s = time.monotonic() + _PROMPT_S
    while _PROMPT not in heard:
        if time.monotonic() > deadline_s:
            raise HardwareError(f"{port.address}: shows no MicroPython prompt; {_NO_PICO_CURE}")
        heard = heard[-len(_PROMPT) :] + port.receive()  # The prompt may come in two pieces.


def _run_mpremote(port: str, staging: Path) -> None:
    """Replace the Pico's firmware with the files in `staging`, and restart it."""
    # With `port:`, no name can be taken for one of mpremote's ways of searching.
    connect = ["connect", f"port:{port}"]
    clear = ["exec", _CLEAR]
    copy = ["fs", "cp", "-r", SOURCE.name, _MAIN, ":"]
    command = [sys.executable, "-m", "mpremote", *connect, *clear, "+", *copy, "+", "reset"]
    try:
        done = subprocess.run(command, cwd=staging, capture_output=True, timeout=_MPREMOTE_S)
    except subprocess.TimeoutExpired:
        raise HardwareError(
            f"{port}: mpremote took over {_MPREMOTE_S:g} s; unplug the Pico, and try again"
        ) from None

    if done.returncode != 0:
        output = done.stderr.strip()
        if not output:
            output = done.stdout.strip()
        last_line = output.decode(errors="replace").split("\n")[-1]
        raise HardwareError(
            f"{port}: mpremote could not install the firmware ({last_line}); {_NO_PICO_CURE}"
        )


def _once_back(attempt: Callable[[], T]) -> T:
    """Repeat an attempt until the Pico, which leaves the USB bus when it restarts, is back."""
    deadline_s = time.monotonic() + _REAPPEAR_S
    while True:
        try:
            return attempt()
        except LinkError:
            if time.monotonic() > deadline_s:
                raise
        time.sleep(_LOOK_AGAIN_S)
