"""The JSON that passes between the process that holds a rig (its owner) and a viewer.

The owner sends a greeting and then frames, which report on the rig. The viewer sends commands.

Whatever arrives is checked against its type, and nothing in it is ever run. A NamedTuple travels as
a list, so the order of its fields is part of the format. A dataclass travels as an object, so the
names of its fields are.
"""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter

from controller.watching.commands import FROM_VIEWERS, Command

T = TypeVar("T")

#: The longest command that an owner reads. The longest note fits, with every character escaped.
MOST_COMMAND_BYTES = 2**16
#: The longest frame or greeting that a viewer reads. A greeting holds the whole rig file.
MOST_FRAME_BYTES = 2**27
_COMMANDS_BY_NAME = {kind.__name__: kind for kind in FROM_VIEWERS}
#: The checker of each type that has been decoded, since one is slow to build.
_adapters: dict[type, TypeAdapter[Any]] = {}


class MalformedError(ValueError):
    """These bytes are not the message that was expected."""


class Greeting(NamedTuple):
    """An owner's first message: its rig, and the names of the commands that it takes."""

    rig_name: str
    rig_folder: Path
    rig_tables: Mapping[str, Any]
    takes: frozenset[str]


class _Envelope(NamedTuple):
    """A command as it travels: the name of its class, its fields, and who sent it."""

    command: str
    fields: dict[str, Any]
    by: Annotated[str, Field(min_length=1, max_length=200)]


def encode(message: object) -> bytes:
    """Return a message as compact JSON."""
    return json.dumps(message, default=_as_json, separators=(",", ":")).encode()


def decode(kind: type[T], data: bytes) -> T:
    """Read JSON as a message of this kind, or raise a MalformedError."""
    with _parsing():
        return _validate(kind, json.loads(data))


def encode_command(command: Command, by: str) -> bytes:
    """Return a command as JSON. `by` names its sender, for the run's record."""
    return encode(_Envelope(type(command).__name__, vars(command), by))


def decode_command(data: bytes) -> tuple[Command, str]:
    """Return a viewer's command and the name of its sender, or raise a MalformedError."""
    envelope = decode(_Envelope, data)
    if envelope.command not in _COMMANDS_BY_NAME:
        raise MalformedError(f"a viewer has no command {envelope.command!r:.60}")
    with _parsing():
        command = _validate(_COMMANDS_BY_NAME[envelope.command], envelope.fields)
    return command, envelope.by


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """Turn every error that bad JSON can cause into a MalformedError."""
    try:
        yield
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise MalformedError(str(error)) from None


def _validate(kind: type[T], value: object) -> T:
    if kind not in _adapters:
        _adapters[kind] = TypeAdapter(kind)
    return _adapters[kind].validate_python(value)


def _as_json(value: object) -> object:
    """Convert a value that `json` does not know into one that it does."""
    if dataclasses.is_dataclass(value):
        return vars(value)
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, frozenset):
        return sorted(value)
    return str(value)
