"""Read a TOML file into checked tables, and word what is wrong with it for its author."""

import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from drivers.errors import InputError, nearest
from drivers.textfile import read_text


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
            key = str(written).strip().lower()
            if key not in cls.model_fields:
                cure = nearest(key, cls.model_fields)
                raise PydanticCustomError("key", "unknown key; {cure}", {"key": written, "cure": cure})
            if key in table:
                raise PydanticCustomError("key", "given twice; remove one", {"key": written})
            annotation = cls.model_fields[key].annotation
            if isinstance(value, bool) and {annotation, *typing.get_args(annotation)} & {int, float}:
                raise PydanticCustomError("key", "is true or false; give a number", {"key": written})
            if isinstance(value, str) and typing.get_origin(annotation) is typing.Literal:
                value = value.strip().lower()
            table[key] = value
        return table


T = TypeVar("T", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}; correct that line") from None


def check_table(model: type[T], raw: Mapping[str, Any], source: str, under: str = "") -> T:
    """Check `raw`, which stands at the key `under` of the file `source`."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error.errors()[0], under)}") from None


def check_format(found: int, newest: int, source: str) -> None:
    if found > newest:
        raise InputError(f"{source}: format {found} is newer than this twinrig reads ({newest}); upgrade it")


def _explain(error: ErrorDetails, under: str) -> str:
    context = error.get("ctx", {})
    parts = [under, *error["loc"], context.get("key", "")]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in parts if p != "").lstrip(".")
    if error["type"] == "key":
        problem = error["msg"]
    elif error["type"] == "missing":
        problem = "is missing; add it"
    elif error["type"] == "value_error":
        problem = str(context["error"])
    elif error["type"] == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        problem = f"{error['input']!r} is not known; {nearest(str(error['input']), choices)}"
    else:
        wanted = error["msg"].removeprefix("Input ").replace("valid dictionary", "table")
        problem = f"is {error['input']!r:.60}, but {wanted[0].lower()}{wanted[1:]}"
    return f"{key}: {problem}" if key else problem
