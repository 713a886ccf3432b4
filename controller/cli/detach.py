"""`--detach`: carry out the same command in a process that outlives the terminal."""

import json

import typer
from typer.core import TyperOption

from controller.cli.registering import typed_words
from controller.messages.terminal import print_json, print_message, print_result
from controller.watching.background import start_in_background
from controller.watching.status import status_document, status_text, where_next


def detach(context: typer.Context, *, as_json: bool) -> int:
    """Start the command again in the background, and return once its run is going.

    If the new process ends before that, pass on what it printed and return its exit status.
    """
    words = [str(context.info_name), *_words_without_detach(context)]
    started = start_in_background("controller", words)
    if started.told:
        print_message(started.told)

    if started.going is not None:
        card, frame = started.going
        if as_json:
            print_json(status_document(card, frame))
        else:
            print_result(f"{status_text(card, frame)}\n{where_next(card)}")
    elif started.said and as_json:
        print_json(json.loads(started.said))
    elif started.said:
        print_result(started.said)
    return started.status


def _words_without_detach(context: typer.Context) -> list[str]:
    """Return the words as they were typed, less the flag `--detach`.

    The same word stays where it is the value of an option, or an argument after `--`.
    """
    takes_value: set[str] = set()
    for parameter in context.command.params:
        if isinstance(parameter, TyperOption) and not parameter.is_flag:
            takes_value.update(parameter.opts)

    kept = []
    words = iter(typed_words(context))
    for word in words:
        if word == "--":
            kept += [word, *words]
        elif word in takes_value:
            kept += [word, next(words)]
        elif word != "--detach":
            kept.append(word)
    return kept
