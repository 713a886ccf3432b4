"""Templates: lists of SCPI commands with placeholders, such as `SOUR:VOLT {volts},(@{channel})`.

Only numbers and checked channel names are ever put into one.
"""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from drivers.errors import nearest

_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_RESET_COMMAND = re.compile(r"\*RST|\*RCL|SYST(EM)?:PRES", re.IGNORECASE)
#: The most channels of one role. It keeps a mistyped range from filling the memory.
_MOST_CHANNELS = 4096


def is_query(command: str) -> bool:
    """Say whether the instrument answers this command."""
    header = command.split()[0]
    return header.endswith("?")


def decimal(value: float) -> str:
    """Return the number with no exponent, so that a request cut short is still near its value.

    The first half of `2.5e-05`, by contrast, would set 2.5 V.
    """
    return f"{value:.12f}".rstrip("0").rstrip(".")


def fill(template: Sequence[str], channels: Sequence[str], **values: Sequence[str]) -> list[str]:
    """Return the template's commands with their placeholders filled in.

    Args:
        template: The commands. If any has `{channel}`, they are all repeated for each channel.
        channels: The channels, which also fill `{channels}` and `{count}`. If there are none,
            there are no commands.
        **values: For each further placeholder, its text for each channel.
    """
    if not channels:
        return []
    of_all_channels = {"channels": ",".join(channels), "count": len(channels)}
    if not any("{channel}" in command for command in template):
        channels = channels[:1]  # One pass through the commands serves every channel.

    commands = []
    for place, channel in enumerate(channels):
        of_this_channel = {name: texts[place] for name, texts in values.items()}
        for command in template:
            commands.append(command.format(channel=channel, **of_all_channels, **of_this_channel))
    return commands


def as_list(written: Any) -> list[Any]:
    """Return a key's value as a list. A single item may be written without the brackets."""
    if isinstance(written, list):
        return written
    return [written]


def template_check(
    *allowed: str, needs: Sequence[str] = (), asks: bool = False, optional: bool = False
) -> BeforeValidator:
    """Return the validator for a key that holds a template, which is one command or a list.

    Args:
        *allowed: The placeholders that the template may have.
        needs: The placeholders that it must have.
        asks: Whether it must hold a query. If not, it must hold none.
        optional: Whether it may be an empty list, even though it `asks`.
    """

    def check(written: Any) -> list[str]:
        template = [_checked_command(command) for command in as_list(written)]
        _check_placeholders(template, allowed, needs)
        if optional and not template:
            return template

        has_query = any(map(is_query, template))
        if asks and not has_query:
            raise ValueError("has no query; add one")
        if has_query and not asks:
            raise ValueError("holds a query, whose reply has no use; remove it")
        return template

    return BeforeValidator(check)


def _check_placeholders(template: list[str], allowed: Sequence[str], needs: Sequence[str]) -> None:
    used = set()
    for command in template:
        used.update(_PLACEHOLDER.findall(command))

    known = [*allowed, *needs]
    for name in sorted(used):
        if name not in known:
            cure = nearest(name, known) if known else "remove it"
            raise ValueError(f"{{{name}}} is not a placeholder here; {cure}")
    for name in needs:
        if name not in used:
            raise ValueError(f"has no {{{name}}}; put it where the command takes it")
    for name in ("channels", "count"):
        if name in used and "channel" in used:
            raise ValueError(f"has both {{channel}} and {{{name}}}; use one of them")


def _checked_command(written: Any) -> str:
    """Return one command of a template, without the spaces around it or a leading colon."""
    if not isinstance(written, str) or not written.strip():
        raise ValueError(f"{written!r} is not a command; give text, or a list of texts")
    if ";" in written or not (written.isascii() and written.isprintable()):
        raise ValueError(f"{written!r} is not one command in plain ASCII; write several as a list")
    outside_placeholders = _PLACEHOLDER.sub("", written)
    if "{" in outside_placeholders or "}" in outside_placeholders:
        raise ValueError(f"{written!r} has an unmatched brace; close or remove it")

    command = written.strip().removeprefix(":")
    if not re.match(r"\*?[A-Za-z]", command):
        raise ValueError(f"{written!r} does not start with a command's name; correct it")
    if _RESET_COMMAND.match(command):
        raise ValueError(
            f"{written!r} resets the instrument, which can move the trigger; remove it"
        )
    return command


def _channel_names(written: Any) -> list[str]:
    """Return the channels in a list, or in a text such as `"1:8, 12"`, with ranges spelled out."""
    items = written
    if not isinstance(written, list):
        items = str(written).split(",")

    names: list[str] = []
    for item in items:
        names += _names_in(str(item).strip())
        if len(names) > _MOST_CHANNELS:
            raise ValueError(
                f"lists over {_MOST_CHANNELS} channels; list those that the instrument has"
            )
    if not names or len({name.casefold() for name in names}) < len(names):
        raise ValueError("is empty or names a channel twice; list each once, with ranges going up")
    return names


def _names_in(item: str) -> list[str]:
    """Return the channels of a range such as "1:8", or a single name as a list of one."""
    span = re.fullmatch(r"(?P<first>[0-9]{1,6}):(?P<last>[0-9]{1,6})", item)
    if span:
        return [str(number) for number in range(int(span["first"]), int(span["last"]) + 1)]
    if re.fullmatch(r"[A-Za-z0-9_]+", item):
        return [item]
    raise ValueError(
        f'{item!r} is not a channel; write names of letters and digits, or ranges such as "1:8"'
    )


#: A role's channels, in the order in which the instrument answers for them.
ChannelNames = Annotated[list[str], BeforeValidator(_channel_names)]
