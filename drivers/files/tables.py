"""Read a TOML file into checked tables, and word what is wrong with it for its author."""

import contextlib
import logging
import os
import typing
from collections import deque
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

#: Our wording for the kinds of error that pydantic describes in Python's terms, and not in TOML's.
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
    def _fold_and_check_keys(cls, raw: Any) -> Any:
        """Spell each key, and each word from a fixed choice, as the model does."""
        if not isinstance(raw, Mapping):
            return raw

        table: dict[str, Any] = {}
        for written, value in raw.items():
            key = fold_key(str(written))
            if key not in cls.model_fields:
                context = {"key": written, "cure": nearest(key, cls.model_fields)}
                raise PydanticCustomError("key", "unknown key; {cure}", context)

            annotation = cls.model_fields[key].annotation
            kinds = (annotation, *typing.get_args(annotation))
            # pydantic would take true for the number 1.
            if isinstance(value, bool) and (int in kinds or float in kinds):
                raise PydanticCustomError(
                    "key", "is true or false; give a number", {"key": written}
                )
            if isinstance(value, str) and typing.Literal in map(typing.get_origin, kinds):
                value = fold(value)
            if not _add_entry(table, key, value):
                raise PydanticCustomError("key", "given twice; remove one", {"key": written})
        return table


T = TypeVar("T", bound=Table)


def find_toml(
    given: PathLike, kind: str, built_in: Sequence[str], folder: Path
) -> tuple[str, Path]:
    """Find a user's file or a built-in one, and return its name for messages and its path.

    Args:
        given: A built-in name or a path.
        kind: What messages call such a file, such as "rig".
        built_in: The names of the built-in files.
        folder: Where the built-in files are.
    """
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{kind}: is {given!r:.60}; give a built-in name, a path or a dictionary")
    name = os.fspath(given)
    if name.startswith("~"):
        name = str(user_path(name))

    # A user's file goes before a built-in name that is spelled loosely. These tests use os.path,
    # because Path's would raise on a name that is too long.
    if name in built_in or (fold(name) in built_in and not os.path.isfile(name)):  # noqa: PTH113
        return fold(name), folder / f"{fold(name)}.toml"
    if os.path.exists(name):  # noqa: PTH110
        return name, Path(name)

    files_beside: list[str] = []
    with contextlib.suppress(OSError, ValueError):
        files_beside = sorted(map(str, Path(name).parent.glob("*.toml")))
    cure = nearest(name, [*built_in, *files_beside])
    raise InputError(f"{name}: no such {kind} file or built-in {kind}; {cure}")


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file, in whatever encoding it was saved."""
    text, guess = read_decoded(path)
    try:
        tables = parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if guess or UNREADABLE in text:
        _check_doubtful_letters(tables, path, guess)
    return tables


def fold_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return the table with its keys folded, so that it can be looked into before it is checked.

    Args:
        table: The table as it is written.
        where: What goes before a key in a message, such as `"bench.toml: training."`.
    """
    folded: dict[str, Any] = {}
    for written, value in table.items():
        if not _add_entry(folded, fold_key(str(written)), value):
            raise InputError(f"{where}{written}: given twice; remove one")
    return folded


def check_table(model: type[T], raw: Mapping[str, Any], source: str, under: str = "") -> T:
    """Return the checked table, or raise an `InputError` about the first thing that is wrong.

    Args:
        model: The class that describes the table.
        raw: The table as it is written.
        source: What messages call its file.
        under: The key at which it stands in that file, if it is not the whole file.
    """
    try:
        return model.model_validate(plain_value(raw, source, under))
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error.errors()[0], under)}") from None


def check_format(found: int, newest: int, source: str) -> None:
    """Raise if the format `found` in the file `source` is past the `newest` that can be read."""
    if found > newest:
        raise InputError(
            f"{source}: format {found} is newer than this twinrig reads ({newest}); upgrade it"
        )


def _add_entry(table: dict[str, Any], key: str, value: Any) -> bool:
    """Add the entry to the table, and return False if its key is taken already.

    Two tables with no key in common are joined. That is because TOML takes `[Wiring]` and
    `[wiring.free]` for two tables, where the user means one.
    """
    if key not in table:
        table[key] = value
        return True

    earlier = table[key]
    if isinstance(earlier, dict) and isinstance(value, dict) and earlier.keys().isdisjoint(value):
        table[key] = earlier | value
        return True
    return False


def _check_doubtful_letters(tables: dict[str, Any], path: Path, guess: str | None) -> None:
    """Refuse a key or value that could not be decoded, and warn of one that rests on a guess."""
    beyond_ascii = [text for text in _all_texts(tables) if not text.isascii()]
    for text in beyond_ascii:
        if UNREADABLE in text:
            raise InputError(
                f"{path}: {text!r:.60} has letters in another encoding; retype it and save as UTF-8"
            )
    if guess and beyond_ascii:
        _log.warning(
            "%s: is not UTF-8 and was read as %s, which gives %.60r; "
            "if that is wrong, save it as UTF-8",
            path,
            guess,
            beyond_ascii[0],
        )


def _all_texts(tables: dict[str, Any]) -> Iterator[str]:
    """Yield every key and string, at any depth."""
    pending: deque[Any] = deque([tables])
    while pending:
        value = pending.popleft()
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict):
            pending.extend([*value, *value.values()])
        elif isinstance(value, list):
            pending.extend(value)


def _explain(error: ErrorDetails, under: str) -> str:
    """Word one of pydantic's errors as the key, the problem and the cure."""
    written_key = error.get("ctx", {}).get("key", "")
    key = key_text([under, *error["loc"], written_key])
    problem = _problem_and_cure(error)
    if not key:
        return problem
    return f"{key:.200}: {problem}"


def _problem_and_cure(error: ErrorDetails) -> str:
    given = error["input"]
    context = error.get("ctx", {})
    match error["type"]:
        case "key":
            return error["msg"]
        case "missing":
            return "is missing; add it"
        case "value_error":
            return str(context["error"])
        case "literal_error":
            # pydantic lists the choices as "'a', 'b' or 'c'".
            choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{given!r:.60} is not known; {nearest(str(given), choices)}"
        case "too_short" if not given:
            return "is empty; give at least one entry"

    wanted = _WANTED.get(error["type"], error["msg"].removeprefix("Input "))
    return f"is {given!r:.60}, but {wanted[0].lower()}{wanted[1:]}; correct it"
