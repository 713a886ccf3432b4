"""Ask the person at the bench, through the terminal or the notebook."""

import inspect
import sys

from drivers.errors import InputError
from drivers.spec.patching import Operator, Request

_PROMPT = "The outputs are at 0 V. Press Enter when that is done."


def terminal_operator(request: Request) -> None:
    """Show a request to the person at the bench, and wait until they press Enter.

    Raises:
        InputError: There is nobody to ask, or the terminal closed before the answer came.
    """
    # Jupyter, Spyder and their like have no terminal, and replace `input` with their own function.
    if not inspect.isbuiltin(input):
        confirmed = _ask_in_notebook(request)
    elif sys.stdin is not None and sys.stdin.isatty():
        print(f"{request}\n{_PROMPT}", file=sys.stderr, flush=True)
        confirmed = bool(sys.stdin.readline())
    else:
        raise _nobody_to_ask(request, "there is no terminal to ask at")
    if not confirmed:
        raise InputError(f"the terminal closed before this was confirmed. {request}")


def _ask_in_notebook(request: Request) -> bool:
    """Ask through the notebook's input box, and say whether the request was confirmed."""
    print(request, flush=True)  # Some notebooks show only one line of a prompt.
    try:
        input(f"{_PROMPT} ")
    except NotImplementedError:
        raise _nobody_to_ask(request, "this notebook is being run with nobody to answer") from None
    except EOFError:
        return False
    return True


def _nobody_to_ask(request: Request, why: str) -> InputError:
    message = f"this takes an operator, and {why}. {request}"
    if request.cables:
        message += "\nOnce they are in, run again with --patched (in Python, patched=True)."
    return InputError(message)


def already_patched(operator: Operator) -> Operator:
    """Return an operator that takes the first cables as plugged in, and passes on all else.

    The rig still checks those first cables by probing.
    """
    first_patch = True

    def ask(request: Request) -> None:
        nonlocal first_patch
        if request.cables and first_patch:
            first_patch = False
        else:
            operator(request)

    return ask
