"""Find a template that switches an output on while its last user's voltage may still be set."""

import re
from collections.abc import Sequence

_CHANNEL = r"(?:\d*|\{channel\})"
_OUTPUT = re.compile(
    rf"OUTP(UT)?{_CHANNEL}(:(STAT|STATE|ALL|GEN|GENERAL){_CHANNEL})*", re.IGNORECASE
)
_LEVEL = re.compile(
    r"(.*:)?(VOLT(AGE)?|CURR(ENT)?)(:(LEV|LEVEL|IMM|IMMEDIATE|AMPL|AMPLITUDE))*", re.IGNORECASE
)
_ZERO = re.compile(r"[+-]?(0+\.?0*|\.0+)\s*V?", re.IGNORECASE)
_CHANNEL_LIST = re.compile(r"\(@([^)]*)\)")


def switches_on(command: str) -> bool:
    header, parameters = _parts(command)
    return bool(
        _OUTPUT.fullmatch(header) and parameters & {"ON", "1"} and not parameters & {"OFF", "0"}
    )


def switched_on_unset(commands: Sequence[str]) -> str | None:
    """The first command that switches on a channel which no earlier one has set to zero, or to `{volts}`."""
    known: set[str] = set()
    for command in commands:
        header, parameters = _parts(command)
        if switches_on(command) and not _channels(command) <= known:
            return command
        if "{volts}" in command or (
            _LEVEL.fullmatch(header) and any(map(_ZERO.fullmatch, parameters))
        ):
            known |= _channels(command)
    return None


def _parts(command: str) -> tuple[str, set[str]]:
    header, _, rest = _CHANNEL_LIST.sub("", command).partition(" ")
    return header, {parameter.strip().upper() for parameter in rest.split(",")}


def _channels(command: str) -> set[str]:
    if "{channel" in command:
        return {"wired"}
    named = _CHANNEL_LIST.findall(command) or re.findall(r"(?<=[A-Za-z])\d+", command) or ["1"]
    return {channel.strip() for listed in named for channel in listed.split(",")}
