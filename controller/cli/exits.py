"""How a command that fails ends: with one message, and the exit status in docs/commands.md."""

import contextlib

from controller.messages.terminal import attached_result, print_json, print_message

#: Typer's status for a command line that it cannot parse. It is also ours for bad input.
USAGE_ERROR = 2
#: A shell reports a process that a signal ended as 128 plus the signal's number. SIGINT is 2.
INTERRUPTED = 128 + 2
#: SIGPIPE is 13. Windows has no name for it.
_PIPE_CLOSED = 128 + 13
#: A failing disk has the same status as failing hardware.
_DISK_FAULT = 3


def report_failure(error: BaseException, *, as_json: bool) -> int:
    """Tell the user of the error or the signal that ended a command, and return the exit status."""
    message = ""
    if isinstance(error, KeyboardInterrupt):
        status = INTERRUPTED
    elif isinstance(error, SystemExit):
        status = error.code if isinstance(error.code, int) else 1
    elif isinstance(error, BrokenPipeError):
        status = _PIPE_CLOSED
    elif isinstance(error, OSError):
        status = _DISK_FAULT
        place = error.filename or "the output"
        message = f"{place}: {error.strerror or error}; check the disk and the path"
        print_message(f"error: {message}")
    else:
        status = getattr(error, "exit_status", 1)
        message = str(error)
        print_message(f"error: {message}")

    for note in getattr(error, "__notes__", ()):
        print_message(note)
    if as_json:
        with contextlib.suppress(OSError):
            print_json({"error": message or "interrupted", **attached_result(error)})
    return status
