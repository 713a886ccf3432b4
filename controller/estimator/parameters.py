"""Check an estimator's parameters, and put them in a form that can be saved."""

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.estimator import scikit
from drivers.errors import InputError
from drivers.files.values import plain_value, whole_number


def dictionary(key: str, given: Any, *, example: str) -> dict[str, Any]:
    """Return the parameter `key` as a dictionary, which is empty for None, or refuse it."""
    table = plain_value(given, under=key)
    if table is None:
        return {}
    if not isinstance(table, dict):
        raise InputError(f"{key}: is {given!r:.60}; give a dictionary, such as {example}")
    return table


def node_list(key: str, given: Any) -> list[str]:
    """Return the parameter `key` as a list of nodes, which is empty for None, or refuse it."""
    nodes = plain_value(given, under=key)
    if nodes is None:
        return []
    if not isinstance(nodes, list) or not nodes:
        raise InputError(f'{key}: is {given!r:.60}; give a list of nodes, such as ["A", "B"]')
    return nodes


def check_choice(key: str, given: Any, choices: tuple[str, ...]) -> None:
    """Raise unless the parameter `key` is one of the choices."""
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{key}: {given!r:.60} is not known; choose from {', '.join(choices)}")


def seed_from(random_state: Any) -> int:
    """Return a seed for any `random_state` that scikit-learn's estimators take."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(scikit.check_random_state(random_state).randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return whole_number("random_state", random_state, least=0)


def can_be_pickled(value: object) -> bool:
    """Say whether pickle takes the value. It refuses a lambda, an open file and much else."""
    try:
        pickle.dumps(value)
    except Exception:  # An object may raise anything when it is asked for its state.
        return False
    return True


def savable(value: Any) -> Any:
    """Return a parameter as it is if pickle takes it, and otherwise as much of it as pickle takes.

    What is lost, such as a callback, serves only in a fit.
    """
    if can_be_pickled(value):
        return value
    plain = plain_value(value)
    if isinstance(plain, Mapping):
        return {key: item for key, item in plain.items() if can_be_pickled(item)}
    return plain if can_be_pickled(plain) else None
