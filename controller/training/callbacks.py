"""Check a run's callbacks, so that a wrong one is refused before the run and not at step 1."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from drivers.errors import InputError


def checked_callbacks(given: object) -> list[Callable[[Any], object]]:
    """Return a list of callbacks from what a user gave: several functions, one, or None."""
    callbacks: list[Any]
    if given is None:
        callbacks = []
    elif isinstance(given, Iterable):
        callbacks = list(given)
    else:
        callbacks = [given]
    for callback in callbacks:
        if not _takes_one_argument(callback):
            raise InputError(
                f"callbacks: {callback!r:.60} is not a function of one step; give a list of those"
            )
    return callbacks


def any_asks_to_stop(callbacks: list[Callable[[Any], object]], step: object) -> bool:
    """Show the step to every callback, and say whether any of them returned True."""
    answers = [callback(step) for callback in callbacks]
    # A comparison of NumPy's numbers gives NumPy's own True.
    return any(answer is True or answer is np.True_ for answer in answers)


def _takes_one_argument(callback: Any) -> bool:
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return False
    except ValueError:
        pass  # Some built-in functions do not say what they take.
    return True
