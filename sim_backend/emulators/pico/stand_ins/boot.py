"""What a Pico does from power-up: it runs main.py, and then offers its two prompts.

The friendly prompt is for people. The raw prompt is for programs such as mpremote.
"""

import io
import os
import sys

import vfs

from .console import Select, Sys, console
from .hardware import Machine, Rp2, Time

_CTRL_A = b"\x01"
_CTRL_B = b"\x02"
_CTRL_C = b"\x03"
_CTRL_D = b"\x04"
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"


def run(flash: str, board_id: bytes) -> None:
    """Start as a Pico that has the folder `flash` for its files, and never return."""
    # From here on, the Pico's folder is all the file system that there is.
    vfs.umount("/")
    vfs.mount(vfs.VfsPosix(flash), "/")
    os.chdir("/")
    sys.path[:] = [""]

    modules = {
        "machine": Machine(board_id),
        "rp2": Rp2(),
        "time": Time(),
        "select": Select(),
        "sys": Sys(),
    }
    sys.modules.update(modules)  # type: ignore[arg-type]

    if "main.py" in os.listdir():
        with open("main.py", "rb") as main:
            traceback = _execute(main.read(), _new_globals())
            console.write(traceback)
    while True:
        _friendly_prompt()
        _raw_prompt()


def _new_globals() -> dict[str, object]:
    return {"__name__": "__main__", "print": console.print}


def _execute(source: bytes, names: dict[str, object]) -> bytes:
    """Run a program with these globals, and return its traceback, which is empty if it ran well."""
    traceback = io.StringIO()
    console.interruptible = True
    try:
        exec(source, names)
    except (Exception, KeyboardInterrupt) as error:
        sys.print_exception(error, traceback)
    console.interruptible = False
    return traceback.getvalue().replace("\n", "\r\n").encode()


def _friendly_prompt() -> None:
    """Echo what is typed until Ctrl-A, as the real prompt does, but run none of it."""
    console.write(b'MicroPython on an emulated Pico\r\nType "help()" for more information.\r\n>>> ')
    while (typed := console.read(1)) != _CTRL_A:
        if typed >= b" ":  # It is not a control character.
            console.write(typed)
        elif typed in (_CTRL_B, _CTRL_C):
            console.write(b"\r\n>>> ")


def _raw_prompt() -> None:
    """Collect source code, and run it at each Ctrl-D, until Ctrl-B.

    There is no paste mode. mpremote's request for that mode holds a Ctrl-A, which brings the
    banner, and the banner tells mpremote to do without.
    """
    console.write(b"\r\n" + _RAW_BANNER)
    source = b""
    names = _new_globals()
    while (typed := console.read(1)) != _CTRL_B:
        if typed not in (_CTRL_A, _CTRL_C, _CTRL_D):
            source += typed
            continue
        if typed == _CTRL_A:
            console.write(_RAW_BANNER)
        elif typed == _CTRL_D and source:
            console.write(b"OK")
            traceback = _execute(source, names)
            console.write(_CTRL_D + traceback + _CTRL_D + b">")
        elif typed == _CTRL_D:  # With no source, Ctrl-D is a soft reboot.
            names = _new_globals()
            console.write(b"OK\r\nMPY: soft reboot\r\n" + _RAW_BANNER)
        source = b""  # Each of the three ends the source so far. Ctrl-C does nothing else.
