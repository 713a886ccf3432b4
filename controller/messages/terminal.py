"""How every command speaks: results on standard output, all else on standard error."""

import contextlib
import io
import json
import os
import re
import shlex
import subprocess
import sys
from typing import Any, TextIO

#: Every control character but the line feed.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def plain(text: str) -> str:
    """Spell out the control characters in a text, so that a terminal shows them and obeys none."""
    return _CONTROL.sub(lambda match: ascii(match[0]).strip("'"), text)


def quoted(word: object) -> str:
    """Return a word, such as a path, as it must be typed in this system's shell."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([str(word)])
    return shlex.quote(str(word))


def print_result(text: str) -> None:
    _write(sys.stdout, plain(text))


def print_message(text: str) -> None:
    """Print a message on standard error. If the terminal has gone, the message is dropped."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, plain(text))


def print_json(document: dict[str, Any]) -> None:
    """Print a result on standard output, as one line of JSON."""
    print_data(json.dumps(document, allow_nan=False))


def print_data(text: str) -> None:
    """Print a result that a program will read.

    In a file or a pipe it is UTF-8 with Unix line ends, whatever the console's code page.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    print_result(text)


def attach_result(error: BaseException, result: dict[str, Any]) -> None:
    """Keep with an error what was done before it, for `--json` to print beside the message."""
    error.__dict__["result"] = result


def attached_result(error: BaseException) -> dict[str, Any]:
    """Return what `attach_result` kept with an error, or an empty dictionary."""
    return getattr(error, "result", {})


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # The stream was closed before the command began.
        return
    try:
        encoding = stream.encoding or "utf-8"
        printable = text.encode(encoding, "backslashreplace").decode(encoding)
        print(printable, file=stream, flush=True)
    except OSError:
        # Python flushes the stream again as it exits, and changes the exit status if that fails.
        # So the stream is pointed at the null device.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
