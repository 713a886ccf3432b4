"""Parse TOML as people type it. Slips with one possible meaning are forgiven, others explained."""

import re
import tomllib
from typing import Any

from drivers.errors import InputError
from drivers.files.values import MAX_DEPTH

#: Each named group is a slip that `_correct_slip` deals with. The other alternatives match text
#: only to keep it from being taken for a slip.
_SLIPS = re.compile(
    r"""
    # A path with backslashes in double quotes, such as file = "runs\new.csv"
    (?P<key>\b(?:data|file|state_file)[ \t]*=[ \t]*)"(?P<path>[^"\n\\]*+\\[^"\n]*[^"\n\\])"
    # Other strings, and comments
    | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*' | \#.*
    # A comma that may separate thousands, such as = 1,000
    | =[ \t]*[+-]?[1-9]\d{0,2},\d{3}\b
    # Such as = 0,5
    | (?P<decimal_comma>=[ \t]*[+-]?\d+,\d+(?:e[+-]?\d+)?)(?=[ \t]*(?:[,}\#\n]|\Z))
    # Such as = True
    | (?P<boolean>=[ \t]*(?:true|false)\b)
    # A space that is non-breaking, thin or wide
    | (?P<odd_space>[\u00a0\u2009\u202f\u3000])
    # Such as [1,5, 2,5], which may hold two numbers or four
    | (?P<ambiguous_list>\[[ \t]*-?\d+,\d+(?:,[ \t]+-?\d+(?:,\d+)?)+[ \t]*\])
    """,
    re.VERBOSE | re.IGNORECASE,
)
#: A string of any of TOML's four kinds, closed or not, or else a comment.
_STRING_OR_COMMENT = re.compile(
    "|".join(
        [
            r'(?s:"""(?:[^"\\]|\\.|"(?!""))*+"*)',
            r"'{3}(?:[^']|'(?!''))*+'*",
            r'"(?:[^"\\\n]|\\.)*+"?',
            r"'[^'\n]*'?",
            r"(?P<comment>#.*)",
        ]
    )
)
_TOO_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
#: The escapes that the author of a path would have meant: a doubled backslash, or a code point.
_MEANT_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
#: What a refused line may look like, and the cure for it. The first that matches is given.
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
#: Only this much of a refused line is searched for its cure, so that a huge line takes no longer.
_SEARCHED_CHARACTERS = 200


def parse_toml(text: str) -> dict[str, Any]:
    """Return the text's tables, or raise an `InputError` that shows the bad line and its cure."""
    try:
        corrected = _SLIPS.sub(_correct_slip, text)
        check_key_depth(corrected)
        return tomllib.loads(corrected)
    except tomllib.TOMLDecodeError as error:
        line = _refused_line(str(error), text)[:_SEARCHED_CHARACTERS]
        cure = _cure(str(error), line)
        raise InputError(f"not valid TOML: {error} in `{line.strip():.80}`; {cure}") from None
    except InputError:
        raise  # It is a ValueError too, but is worded already.
    except (RecursionError, ValueError):
        raise InputError(
            "not valid TOML: a value has too many digits, "
            f"or is past the limit of {MAX_DEPTH} levels; shorten it"
        ) from None


def check_key_depth(text: str) -> None:
    """Raise if a dotted key has too many parts.

    Call this before parsing, which takes a time that grows with the square of a key's length.
    """
    bare = _STRING_OR_COMMENT.sub(_blanked, text)
    too_deep = _TOO_DEEP_KEY.search(bare)
    if too_deep:
        raise InputError(
            f"line {_line_number(too_deep)}: a dotted key is nested past the limit of "
            f"{MAX_DEPTH} levels; shorten it"
        )


def _blanked(found: re.Match[str]) -> str:
    """Replace a comment by nothing and a string by one letter, keeping the number of lines."""
    if found["comment"]:
        return ""
    return "x" + "\n" * found[0].count("\n")


def _line_number(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _correct_slip(slip: re.Match[str]) -> str:
    """Return what should stand in the place of one match of `_SLIPS`."""
    written = slip[0]
    match slip.lastgroup:
        case "path" if "\\" in _MEANT_ESCAPE.sub("", slip["path"]):
            # In "runs\new.csv", TOML would see a line break.
            escaped = slip["path"].replace("\\", "\\\\")
            return f'{slip["key"]}"{escaped}"'
        case "decimal_comma":
            return written.replace(",", ".")
        case "boolean":
            return written.lower()
        case "odd_space":
            return " "
        case "ambiguous_list":
            raise InputError(
                f"line {_line_number(slip)}: {written:.60} may hold decimal commas or whole "
                "numbers; write decimal points, and a space after every comma"
            )
    return written


def _refused_line(complaint: str, text: str) -> str:
    """Return the line that the parser's complaint names, or else the last line."""
    place = re.search(r"at line (\d+)", complaint)
    if place is None:
        return text.rstrip().split("\n")[-1]
    return text.split("\n")[int(place[1]) - 1]


def _cure(complaint: str, line: str) -> str:
    if any(word in complaint for word in ("overwrite", "twice", "Duplicate")):
        return "it is given twice, so remove one"
    for pattern, cure in _CURES:
        if re.search(pattern, line):
            return cure
    return "correct that line"
