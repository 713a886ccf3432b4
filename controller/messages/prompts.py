"""Ask the person at the bench, through the terminal or the notebook."""

import inspect
import sys

from drivers.errors import InputError
from drivers.spec.patching import Operator, Request

_PROMPT = "The outputs are at 0 V. Press Enter when that is done."


def terminal_operator(request: Request) -> None:
    # Jupyter, Spyder and their like have no terminal, and put a function of their own in the place of `input`.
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
    print(request, flush=True)  # Some notebooks show only one line of a prompt.
    try:
        input(f"{_PROMPT} ")
    except NotImplementedError:
        raise _nobody_to_ask(request, "this notebook is being run with nobody to answer") from None
    except EOFError:
        return False
    return True


def _nobody_to_ask(request: Request, why: str) -> InputError:
    cure = (
        "\nOnce they are in, run again with --patched (in Python, patched=True)."
        if request.cables
        else ""
    )
    return InputError(f"this takes an operator, and {why}. {request}{cure}")


def already_patched(operator: Operator) -> Operator:
    """Take the first patch as made. It is still checked by probing, and a later one is asked for."""
    made = True

    def ask(request: Request) -> None:
        nonlocal made
        if request.cables and made:
            made = False
        else:
            operator(request)

    return ask
