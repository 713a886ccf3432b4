"""How every command speaks: results on standard output, all else on standard error."""

import contextlib
import functools
import io
import json
import logging
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TextIO

import typer

P = ParamSpec("P")

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SIGPIPE = 13


def plain(text: str) -> str:
    """Users' text with its control characters spelled out, so that a terminal shows them and obeys none."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(word: object) -> str:
    """A path as it must be typed in this system's shell."""
    return (
        subprocess.list2cmdline([str(word)]) if sys.platform == "win32" else shlex.quote(str(word))
    )


def say(text: str) -> None:
    _write(sys.stdout, plain(text))


def tell(text: str) -> None:
    """To standard error, which may be a terminal that has gone."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, plain(text))


def say_json(document: dict[str, Any]) -> None:
    say_data(json.dumps(document, allow_nan=False))


def say_data(text: str) -> None:
    """For a program to read. In a file or a pipe it is UTF-8 with `\\n`, whatever the console's code page."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    say(text)


def command(function: Callable[P, int | None]) -> Callable[P, None]:
    """Make a command of a function that returns its exit status. A `TwinrigError` becomes one message."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        from drivers.errors import TwinrigError
        from drivers.files.paths import user_path

        log = logging.getLogger("twinrig")
        handler = _Warnings()
        log.addHandler(handler)
        try:
            # A shell leaves the ~ of --out=~/runs as it is.
            kwargs.update(
                {
                    name: user_path(value)
                    for name, value in kwargs.items()
                    if isinstance(value, Path)
                }
            )
            status = function(*args, **kwargs) or 0
        except (TwinrigError, KeyboardInterrupt, SystemExit, OSError) as error:
            status = _report(error, as_json=bool(kwargs.get("as_json")))
        finally:
            log.removeHandler(handler)
        raise typer.Exit(status)

    return run


def attach_result(error: BaseException, result: dict[str, Any]) -> None:
    """Give `--json` something to print beside the error: what was done before it."""
    error.__dict__["result"] = result


def _report(error: BaseException, *, as_json: bool) -> int:
    if isinstance(error, KeyboardInterrupt):
        status = 130
        message = ""
    elif isinstance(error, SystemExit):
        status = error.code if isinstance(error.code, int) else 1
        message = ""
    elif isinstance(error, BrokenPipeError):
        status = 128 + _SIGPIPE
        message = ""
    elif isinstance(error, OSError):
        status = 3
        message = f"{error.filename or 'the output'}: {error.strerror or error}; check the disk and the path"
        tell(f"error: {message}")
    else:
        status = getattr(error, "exit_status", 1)
        message = str(error)
        tell(f"error: {message}")
    for note in getattr(error, "__notes__", ()):
        tell(note)
    if as_json:
        with contextlib.suppress(OSError):
            say_json({"error": message or "interrupted", **getattr(error, "result", {})})
    return status


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # It was closed before the command began.
        return
    try:
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        # Python would try this stream again as it exits, and change the exit status when that failed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(f"warning: {record.getMessage()}")
