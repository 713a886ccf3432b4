"""Find a command that switches an output on while its last user's voltage may still be set."""

import re
from collections.abc import Sequence

#: What may follow a word of a command's header to name a channel, as in `OUTP2`.
_SUFFIX = r"(?:\d*|\{channel\})"
#: The header of a command that switches an output, such as `OUTP:STAT`.
_OUTPUT_HEADER = re.compile(
    rf"OUTP(UT)?{_SUFFIX}(:(STAT|STATE|ALL|GEN|GENERAL){_SUFFIX})*", re.IGNORECASE
)
#: The header of a command that sets a voltage or a current, such as `SOUR:VOLT:LEV`.
_LEVEL_HEADER = re.compile(
    r"(.*:)?(VOLT(AGE)?|CURR(ENT)?)(:(LEV|LEVEL|IMM|IMMEDIATE|AMPL|AMPLITUDE))*", re.IGNORECASE
)
_ZERO = re.compile(r"[+-]?(0+\.?0*|\.0+)\s*V?", re.IGNORECASE)
#: A list of channels, such as `(@1,2)`.
_CHANNEL_LIST = re.compile(r"\(@([^)]*)\)")
_NUMBER_AFTER_WORD = re.compile(r"(?<=[A-Za-z])\d+")


def switches_on(command: str) -> bool:
    """Say whether the command switches an output on."""
    header, parameters = _header_and_parameters(command)
    says_on = "ON" in parameters or "1" in parameters
    says_off = "OFF" in parameters or "0" in parameters
    return bool(_OUTPUT_HEADER.fullmatch(header)) and says_on and not says_off


def first_blind_switch_on(commands: Sequence[str]) -> str | None:
    """Return the first command, if any, that switches on a channel which no earlier one has set."""
    channels_set: set[str] = set()
    for command in commands:
        if switches_on(command) and not _channels_named(command).issubset(channels_set):
            return command
        if _sets_safe_level(command):
            channels_set |= _channels_named(command)
    return None


def _sets_safe_level(command: str) -> bool:
    """Say whether the command sets an output to zero, or to the voltage that twinrig asks for."""
    if "{volts}" in command:
        return True
    header, parameters = _header_and_parameters(command)
    return bool(_LEVEL_HEADER.fullmatch(header)) and any(map(_ZERO.fullmatch, parameters))


def _header_and_parameters(command: str) -> tuple[str, set[str]]:
    """Split a command such as `OUTP ON,(@1)` into "OUTP" and its parameters, less any channels."""
    header, _, parameters = _CHANNEL_LIST.sub("", command).partition(" ")
    return header, {parameter.strip().upper() for parameter in parameters.split(",")}


def _channels_named(command: str) -> set[str]:
    """Return the channels that the command acts on, or {"wired"} if a placeholder names them."""
    if "{channel" in command:
        return {"wired"}
    channel_lists = _CHANNEL_LIST.findall(command)
    if channel_lists:
        return {channel.strip() for channel in ",".join(channel_lists).split(",")}
    suffixes = _NUMBER_AFTER_WORD.findall(command)
    if suffixes:
        return set(suffixes)
    return {"1"}  # A command that names no channel acts on the first.
