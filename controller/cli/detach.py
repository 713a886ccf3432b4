"""`--detach`: the same command again, in the background."""

import json

import typer

from controller.messages.terminal import say, say_json, tell
from controller.watching.background import start_in_background
from controller.watching.status import status_document, status_text, where_next


def detach(context: typer.Context, *, as_json: bool) -> int:
    """Return once its run is going. If it ends before that, pass on what it said and its exit status."""
    started = start_in_background("controller", _words(context))
    if started.told:
        tell(started.told)
    if started.going is None:
        if started.said:
            say_json(json.loads(started.said)) if as_json else say(started.said)
    elif as_json:
        say_json(status_document(*started.going))
    else:
        say(f"{status_text(*started.going)}\n{where_next(started.going[0])}")
    return started.status


def _words(context: typer.Context) -> list[str]:
    """The command as it was given, less `--detach`."""
    options = []
    arguments = []
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if parameter.param_type_name == "argument":
            arguments.append(str(value))
        elif value not in (None, parameter.default) and parameter.name != "detach":
            options += [parameter.opts[0]] if value is True else [parameter.opts[0], str(value)]
    dashed = any(argument.startswith("-") for argument in arguments)
    return [
        context.info_name or "",
        *([*options, "--", *arguments] if dashed else [*arguments, *options]),
    ]
