"""How SCPI spells a message of several commands, and a reply of several answers."""

import re
from collections.abc import Sequence

#: One answer of a reply: everything up to a semicolon that is not in quotes.
_ANSWER = re.compile(r'(?:[^;"]|"[^"]*"?)+')
#: An error quotes at most this many characters of a message or a reply, to stay readable.
_LONGEST_QUOTE = 90


def join_commands(commands: Sequence[str]) -> str:
    """Return the commands as one message.

    A command is read as if it stood below the one before it, unless a leading colon takes the
    parser back to the root. The common commands, which begin with `*`, need no colon.
    """
    parts = list(commands[:1])
    for command in commands[1:]:
        if command.startswith("*"):
            parts.append(command)
        else:
            parts.append(f":{command}")
    return ";".join(parts)


def split_answers(reply: str) -> list[str]:
    """Return the answers in one line of reply. There is one for each query of the message."""
    return [answer.strip() for answer in _ANSWER.findall(reply)]


def quoted(text: str) -> str:
    """Return a message or a reply as an error shows it: in quotes, in ASCII and not too long."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return ascii(text)
