"""Command templates. Only numbers and checked channel names are ever put into one."""

import re
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from drivers.errors import nearest

_FIELD = re.compile(r"\{([^{}]*)\}")
_MOST_CHANNELS = 4096


def is_query(command: str) -> bool:
    return command.split()[0].endswith("?")


def decimal(value: float) -> str:
    """Fixed-point, so that a request cut short is still near its value: half of `2.5e-05` is 2.5 V."""
    return f"{value:.12f}".rstrip("0").rstrip(".")


def fill(template: Sequence[str], channels: Sequence[str], **fields: Sequence[str]) -> list[str]:
    """The commands: once if the template has no `{channel}`, or else once for each, with its own `fields`."""
    if not channels:
        return []
    each = any("{channel}" in command for command in template)
    whole = {"channels": ",".join(channels), "count": len(channels)}
    return [
        command.format(
            channel=channel, **whole, **{name: values[place] for name, values in fields.items()}
        )
        for place, channel in enumerate(channels if each else channels[:1])
        for command in template
    ]


def commands(
    *allowed: str, needs: Sequence[str] = (), asks: bool = False, optional: bool = False
) -> BeforeValidator:
    """Checks a template: one command or a list, with these placeholders, and a query only if it `asks`."""

    def check(raw: Any) -> list[str]:
        template = [_command(written) for written in (raw if isinstance(raw, list) else [raw])]
        used = {name for command in template for name in _FIELD.findall(command)}
        for name in sorted(used - {*allowed, *needs}):
            cure = nearest(name, [*allowed, *needs]) if allowed or needs else "remove it"
            raise ValueError(f"{{{name}}} is not a placeholder here; {cure}")
        for name in (name for name in needs if name not in used):
            raise ValueError(f"has no {{{name}}}; put it where the command takes it")
        for name in sorted(used & {"channels", "count"}) if "channel" in used else ():
            raise ValueError(f"has both {{channel}} and {{{name}}}; use one of them")
        if (template or not optional) and asks != any(map(is_query, template)):
            raise ValueError(
                "has no query; add one"
                if asks
                else "holds a query, whose reply has no use; remove it"
            )
        return template

    return BeforeValidator(check)


def _command(written: Any) -> str:
    if not isinstance(written, str) or not written.strip():
        raise ValueError(f"{written!r} is not a command; give text, or a list of texts")
    if ";" in written or not (written.isascii() and written.isprintable()):
        raise ValueError(f"{written!r} is not one command in plain ASCII; write several as a list")
    if {"{", "}"} & set(_FIELD.sub("", written)):
        raise ValueError(f"{written!r} has an unmatched brace; close or remove it")
    command = written.strip().removeprefix(":")
    if not re.match(r"\*?[A-Za-z]", command):
        raise ValueError(f"{written!r} does not start with a command's name; correct it")
    if re.match(r"\*RST|\*RCL|SYST(EM)?:PRES", command, re.IGNORECASE):
        raise ValueError(
            f"{written!r} resets the instrument, which can move the trigger; remove it"
        )
    return command


def _channel_names(raw: Any) -> list[str]:
    names: list[str] = []
    for item in (
        str(item).strip() for item in (raw if isinstance(raw, list) else str(raw).split(","))
    ):
        if span := re.fullmatch(r"([0-9]{1,6}):([0-9]{1,6})", item):
            names += map(str, range(int(span[1]), int(span[2]) + 1))
        elif re.fullmatch(r"[A-Za-z0-9_]+", item):
            names.append(item)
        else:
            raise ValueError(
                f'{item!r} is not a channel; write names of letters and digits, or ranges such as "1:8"'
            )
        if len(names) > _MOST_CHANNELS:
            raise ValueError(
                f"lists over {_MOST_CHANNELS} channels; list those that the instrument has"
            )
    if not names or len({name.casefold() for name in names}) < len(names):
        raise ValueError("is empty or names a channel twice; list each once, with ranges going up")
    return names


#: In the order in which the instrument answers for them.
ChannelNames = Annotated[list[str], BeforeValidator(_channel_names)]
