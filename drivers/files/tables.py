"""Read a TOML file into checked tables, and word what is wrong with it for its author."""

import contextlib
import logging
import os
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from drivers.errors import InputError, nearest
from drivers.files.encodings import UNREADABLE
from drivers.files.names import fold, fold_key
from drivers.files.paths import PathLike, user_path
from drivers.files.text import read_decoded
from drivers.files.toml_syntax import parse_toml
from drivers.files.values import key_text, plain_value

_log = logging.getLogger("twinrig")

# Where pydantic's own words are Python's and not TOML's.
_WANTED = {
    **dict.fromkeys(("dict_type", "model_type"), "should be a table, such as { key = value }"),
    **dict.fromkeys(("list_type", "tuple_type"), "should be a list in [brackets]"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "should be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing"), "should be a number, with no quotes or unit"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "should be true or false"),
    "string_type": 'should be text in "quotes"',
}


class Table(BaseModel):
    """A table of a user's file: known keys only, in any letter case, and finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, raw: Any) -> Any:
        if not isinstance(raw, Mapping):
            return raw
        table: dict[str, Any] = {}
        for written, value in raw.items():
            key = fold_key(str(written))
            if key not in cls.model_fields:
                cure = nearest(key, cls.model_fields)
                raise PydanticCustomError(
                    "key", "unknown key; {cure}", {"key": written, "cure": cure}
                )
            annotation = cls.model_fields[key].annotation
            kinds = (annotation, *typing.get_args(annotation))
            if isinstance(value, bool) and (int in kinds or float in kinds):
                raise PydanticCustomError(
                    "key", "is true or false; give a number", {"key": written}
                )
            if isinstance(value, str) and typing.Literal in map(typing.get_origin, kinds):
                value = fold(value)
            if not _put(table, key, value):
                raise PydanticCustomError("key", "given twice; remove one", {"key": written})
        return table


T = TypeVar("T", bound=Table)


def find_toml(
    given: PathLike, kind: str, built_in: Sequence[str], folder: Path
) -> tuple[str, Path]:
    """The name for messages and the path of a user's file, or of one of the `built_in` ones in `folder`."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{kind}: is {given!r:.60}; give a built-in name, a path or a dictionary")
    name = os.fspath(given)
    if name.startswith("~"):
        name = str(user_path(name))
    # os.path, because Path's tests raise on a name that is too long.
    if name in built_in or (fold(name) in built_in and not os.path.isfile(name)):  # noqa: PTH113
        return fold(name), folder / f"{fold(name)}.toml"
    if os.path.exists(name):  # noqa: PTH110
        return name, Path(name)
    beside: list[str] = []
    with contextlib.suppress(OSError, ValueError):
        beside = sorted(map(str, Path(name).parent.glob("*.toml")))
    raise InputError(
        f"{name}: no such {kind} file or built-in {kind}; {nearest(name, [*built_in, *beside])}"
    )


def read_toml(path: Path) -> dict[str, Any]:
    text, guess = read_decoded(path)
    try:
        tables = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if guess or UNREADABLE in text:
        foreign = [name for name in _texts(tables) if not name.isascii()]
        for name in foreign:
            if UNREADABLE in name:
                raise InputError(
                    f"{path}: {name!r:.60} has letters in another encoding; retype it and save as UTF-8"
                )
        if guess and foreign:
            _log.warning(
                "%s: is not UTF-8 and was read as %s, which gives %.60r; if that is wrong, save it as UTF-8",
                *(path, guess, foreign[0]),
            )
    return tables


def fold_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """For a table that is looked into before it is checked. `where` goes before a key in a message."""
    folded: dict[str, Any] = {}
    for written, value in table.items():
        if not _put(folded, fold_key(str(written)), value):
            raise InputError(f"{where}{written}: given twice; remove one")
    return folded


def check_table(model: type[T], raw: Mapping[str, Any], source: str, under: str = "") -> T:
    """Check `raw`, which stands at the key `under` of the file `source`."""
    try:
        return model.model_validate(plain_value(raw, source, under))
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error.errors()[0], under)}") from None


def check_format(found: int, newest: int, source: str) -> None:
    if found > newest:
        raise InputError(
            f"{source}: format {found} is newer than this twinrig reads ({newest}); upgrade it"
        )


def _put(table: dict[str, Any], key: str, value: Any) -> bool:
    """False if the key is taken. `[Wiring]` and `[wiring.free]` are two parts of one table, and are joined."""
    if key in table:
        earlier = table[key]
        if not (
            isinstance(earlier, dict)
            and isinstance(value, dict)
            and earlier.keys().isdisjoint(value)
        ):
            return False
        value = earlier | value
    table[key] = value
    return True


def _texts(tables: dict[str, Any]) -> Iterator[str]:
    """Every key and string, at any depth."""
    pending: list[Any] = [tables]
    for value in pending:
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict):
            pending.extend([*value, *value.values()])
        elif isinstance(value, list):
            pending.extend(value)


def _explain(error: ErrorDetails, under: str) -> str:
    context = error.get("ctx", {})
    key = f"{key_text([under, *error['loc'], context.get('key', '')]):.200}"
    if error["type"] == "key":
        problem = error["msg"]
    elif error["type"] == "missing":
        problem = "is missing; add it"
    elif error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        problem = f"{error['input']!r:.60} is not known; {nearest(str(error['input']), choices)}"
    elif error["type"] == "too_short" and not error["input"]:
        problem = "is empty; give at least one entry"
    else:
        wanted = _WANTED.get(error["type"]) or error["msg"].removeprefix("Input ")
        problem = f"is {error['input']!r:.60}, but {wanted[0].lower()}{wanted[1:]}; correct it"
    return f"{key}: {problem}" if key else problem
