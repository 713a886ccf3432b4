"""Check what was given as callbacks, so that a wrong one is refused before the run and not at its first step."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from drivers.errors import InputError


def checked_callbacks(given: object) -> list[Callable[[Any], object]]:
    """From several, one or None."""
    callbacks: list[Any] = (
        list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    )
    for callback in callbacks:
        if not _takes_one_argument(callback):
            raise InputError(
                f"callbacks: {callback!r:.60} is not a function of one step; give a list of those"
            )
    return callbacks


def _takes_one_argument(callback: Any) -> bool:
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return False
    except ValueError:
        pass  # Some built-in functions do not say what they take.
    return True
