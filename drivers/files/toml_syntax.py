"""TOML as people type it: slips with one possible meaning are forgiven, and the others are explained."""

import re
import tomllib
from typing import Any

from drivers.errors import InputError
from drivers.files.values import MAX_DEPTH

# Strings and comments come first, so that what stands inside them is left alone.
_SLIPS = re.compile(
    r"""
    (?P<key>\b(?:data|file|state_file)[ \t]*=[ \t]*)"(?P<path>[^"\n\\]*+\\[^"\n]*[^"\n\\])"
    | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*' | \#.*
    | (?P<grouped>=[ \t]*[+-]?[1-9]\d{0,2},\d{3}\b)
    | (?P<comma>=[ \t]*[+-]?\d+,\d+(?:e[+-]?\d+)?)(?=[ \t]*(?:[,}\#\n]|\Z))
    | (?P<boolean>=[ \t]*(?:true|false)\b)
    | (?P<space>[\u00a0\u2009\u202f\u3000])
    | (?P<commas>\[[ \t]*-?\d+,\d+(?:,[ \t]+-?\d+(?:,\d+)?)+[ \t]*\])
    """,
    re.VERBOSE | re.IGNORECASE,
)
_TEXTS = re.compile(
    "|".join(
        [
            r'(?s:"""(?:[^"\\]|\\.|"(?!""))*+"*)',
            r"'{3}(?:[^']|'(?!''))*+'*",
            r'"(?:[^"\\\n]|\\.)*+"?',
            r"'[^'\n]*'?",
        ]
    )
    + "|(?P<comment>#.*)"
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
_MEANT_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_CURES = (
    (r"^\s*```", "remove the code fence"),
    (r"[“”„‘’]", "use straight quotes"),
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r'"[^"]*\\', "put text that has backslashes in 'single quotes'"),
    (r"=\s*[+-]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[+-]?[\d.]+\s*[^\W\deE_]", "write the number without its unit"),
    (r"=\s*(?:#|$)", "give it a value, or remove the line"),
    (r"(?i)=\s*[+-]?(?:nan|inf|infinity)\b", "give a finite number"),
    (r"=\s*(?!true|false)[^\W\d]", 'put text in "quotes"'),
    (r"^\s*\w[^=]*$", "write key = value, or put # before a title or a note"),
    (r"^\s*\w+ +\w[\w ]*=", "join the words of a key with _"),
)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        corrected = _SLIPS.sub(_correct_slip, text)
        check_key_depth(corrected)
        return tomllib.loads(corrected)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_cure(str(error), text)}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(
            f"not valid TOML: a value has too many digits, or is past the limit of {MAX_DEPTH} levels; shorten it"
        ) from None


def check_key_depth(text: str) -> None:
    """Before parsing, because the time that a dotted key takes grows with the square of its length."""
    bare = _TEXTS.sub(
        lambda found: "" if found["comment"] else "x" + "\n" * found[0].count("\n"), text
    )
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(
            f"line {line}: a dotted key is nested past the limit of {MAX_DEPTH} levels; shorten it"
        )


def _correct_slip(slip: re.Match[str]) -> str:
    match slip.lastgroup:
        case "path" if "\\" in _MEANT_ESCAPE.sub("", slip["path"]):
            # In "runs\new.csv", TOML would see a line break.
            return '{}"{}"'.format(slip["key"], slip["path"].replace("\\", "\\\\"))
        case "comma":
            return slip[0].replace(",", ".")
        case "boolean":
            return slip[0].lower()
        case "space":
            return " "
        case "commas":
            line = slip.string.count("\n", 0, slip.start()) + 1
            raise InputError(
                f"line {line}: {slip[0]:.60} may hold decimal commas or whole numbers; "
                "write decimal points, and a space after every comma"
            )
    return slip[0]


def _cure(complaint: str, text: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2])[
        :200
    ]
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        cure = "it is given twice, so remove one"
    else:
        cure = next((cure for slip, cure in _CURES if re.search(slip, line)), "correct that line")
    return f" in `{line.strip():.80}`; {cure}"
