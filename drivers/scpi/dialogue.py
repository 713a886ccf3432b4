"""Requests and replies on one wire, kept in step.

SCPI replies carry no mark of the request that they answer. So every message ends in the error
query, whose reply shows that the line is whole; after any doubt the dialogue refuses all use until
it is opened again; and opening reads past every earlier reply. An instrument works through its
input in order, so by then each request that was given up on is either done or lost for good.
"""

import itertools
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence

from drivers.errors import HardwareError, LinkError
from drivers.scpi.settings import Settings
from drivers.scpi.templates import is_query
from drivers.scpi.wire import Wire

_LONGEST_REPLY = 65536
_LONGEST_QUEUE = 100
_LONGEST_MARK = 8
_LONGEST_BANNER = 8
#: No instrument restarts in less.
_IDLE_S = 1.0
# Bits of the standard event register.
_QUERY_ERROR, _POWER_ON = 4, 128

_ANSWER = re.compile(r'(?:[^;"]|"[^"]*"?)+')
_ERROR = re.compile(r'([+-]?\d{1,9})(?:\s*,\s*".*"|[ ,]+[A-Za-z][^"]*)')
_REGISTER = re.compile(r"(\+?\d{1,9})")
_ANY_IDENTITY = re.compile(r'[A-Za-z][^,;"]*(,[^,;"]*){3}')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE)
# Makers number these errors as they like, but word them as the standard does.
_OF_THE_LINK = re.compile(
    "framing|parity|overrun|buffer overflow|communication|interrupted|unterminated|deadlock",
    re.IGNORECASE,
)
_WORDS = {"ON": 1.0, "OFF": 0.0}


class Dialogue:
    def __init__(self, name: str, wire: Wire, settings: Settings) -> None:
        self._name = name
        self._wire = wire
        self._settings = settings
        (self._error_query,) = settings.errors
        self._error_shape = _REGISTER if self._error_query.startswith("*") else _ERROR
        self._openings = itertools.count(os.getpid())
        self._heard = b""
        self._in_step = False
        self._answered_s = 0.0
        #: What the error queue held on opening. An instrument may drop a message at a command that it
        #: does not know, error query and all, so this is how a silence comes to be explained.
        self.old_errors: list[str] = []

    def open(self) -> str:
        """Connect, get in step, empty the error queue, and return the identity."""
        self.close()
        self._wire.open()
        self._check_identity()
        *errors, identity = self._pass_old_replies()
        if not self._is_expected(identity):
            raise self._garbled(identity)
        self._in_step, self._answered_s = True, time.monotonic()
        self.old_errors = [error for error in errors if self._code(error)]
        if self._code(errors[-1]):
            self.old_errors += self._rest_of_errors()
        return identity

    def close(self) -> None:
        self._in_step = False
        self._heard = b""
        self._wire.close()

    def exchange(
        self, commands: Sequence[str], count: int = 0, shape: re.Pattern[str] | None = None
    ) -> list[float]:
        """Have these commands carried out, and return the `count` numbers that they answer with."""
        if not commands:
            return []
        answers = self._carry_out(commands)
        values = [value.strip() for answer in answers for value in answer.split(",")]
        if len(values) != count or not all(
            (shape or _NUMBER).fullmatch(v) or v in _WORDS for v in values
        ):
            raise self._garbled(";".join(answers), f"{count} number{'s' * (count != 1)}")
        try:
            return [_WORDS[value] if value in _WORDS else float(value) for value in values]
        except ValueError:
            raise self._garbled(";".join(answers), "numbers") from None

    def ask(self, commands: Sequence[str]) -> str:
        """As `exchange`, for one answer in words."""
        answers = self._carry_out(commands)
        if len(answers) != 1:
            raise self._garbled(";".join(answers), "one answer")
        return answers[0]

    def fits(self, commands: Sequence[str]) -> bool:
        """Whether the instrument has room for these in one message."""
        settings = self._settings
        if settings.longest_message is None:
            return True
        messages = [_joined([*commands, self._error_query])] if settings.compound else commands
        return max(map(len, messages)) + len(settings.message_ending) <= settings.longest_message

    def refusal(self, commands: Sequence[str], errors: Sequence[str]) -> HardwareError:
        report = (
            f"{self._name}: reports {_shown('; '.join(errors))} after {_shown(_joined(commands))}"
        )
        if any(map(self._may_pass, errors)):
            self._in_step = False
            return LinkError(
                f"{report}; check its cable and its flow control, or set pause_s or longest_message"
            )
        return HardwareError(
            f"{report}; check its cards and ranges, and its channels and commands in the rig file"
        )

    def _carry_out(self, commands: Sequence[str]) -> list[str]:
        if self._settings.detect_restart and time.monotonic() - self._answered_s >= _IDLE_S:
            self._check_not_restarted()
        answers: list[str] = []
        for batch in self._batches(commands):
            more, error = self._ask_with_error(batch)
            if self._code(error):
                raise self.refusal(batch, list(dict.fromkeys([error, *self._rest_of_errors()])))
            answers += more
        return answers

    def _batches(self, commands: Sequence[str]) -> Iterator[list[str]]:
        batch: list[str] = []
        for command in commands:
            if batch and self._settings.longest_message and not self.fits([*batch, command]):
                yield batch
                batch = []
            batch.append(command)
        yield batch

    def _check_not_restarted(self) -> None:
        """Over RS-232 or GPIB an instrument can restart, and lose its setup, with no fault of the link."""
        status = ";".join(self._ask_with_error(["*ESR?"])[0])
        if not _REGISTER.fullmatch(status):
            raise self._garbled(status, "its event register")
        if int(status) & _POWER_ON:
            self._in_step = False
            raise LinkError(
                f"{self._name}: has been switched off and on since it was set up; check its power"
            )

    def _may_pass(self, error: str) -> bool:
        """Whether it tells of a spoilt message or a restart, and not of a wrong command."""
        if self._error_query.upper() == "*ESR?":
            return bool(self._code(error) & (_QUERY_ERROR | _POWER_ON))
        return bool(_OF_THE_LINK.search(error))

    def _check_identity(self) -> None:
        """Nothing but `*IDN?` is sent to an instrument that has not named itself."""
        heard: list[str] = []
        # A line that a board prints as it starts can look like an identity. Only a real one comes twice.
        while len(heard) == len(set(heard)) <= _LONGEST_BANNER:
            self._wire.send(b"*IDN?\n")
            heard.append(
                self._await(
                    "*IDN?", lambda line: self._is_expected(line) or _ANY_IDENTITY.fullmatch(line)
                )
            )
            if self._is_expected(heard[-1]):
                return
        raise HardwareError(
            f"{self._name}: {self._wire.address} is {_shown(heard[-1])}, not {self._settings.identity!r}; "
            "correct its address or its profile in the rig file"
        )

    def _pass_old_replies(self) -> list[str]:
        """Even that identity may have been an old reply. Ask what no recent opening has, and wait for its answer."""
        mark = [*[self._error_query] * (next(self._openings) % _LONGEST_MARK + 1), "*IDN?"]
        if not self._settings.compound:
            self._wire.send(f"{self._error_query}\n".encode())
            answers = [
                self._await(self._error_query, self._error_shape.fullmatch),
                *self._ask(mark),
            ]
            if not all(map(self._error_shape.fullmatch, answers[:-1])):
                raise self._garbled(";".join(answers))
            return answers

        def is_mark(line: str) -> bool:
            *errors, last = _answers(line) or [""]
            return (
                len(errors) == len(mark) - 1
                and all(map(self._error_shape.fullmatch, errors))
                and self._is_expected(last)
            )

        self._wire.send(f"{_joined(mark)}\n".encode())
        return _answers(
            self._await(_joined(mark), is_mark, "check its `errors` query, or set compound = false")
        )

    def _ask_with_error(self, commands: Sequence[str]) -> tuple[list[str], str]:
        if not self._in_step:
            raise LinkError(f"{self._name}: is closed, or out of step after a fault; open it again")
        # Whatever ends this early, an interrupt included, leaves a reply on its way.
        self._in_step = False
        *answers, error = self._ask([*commands, self._error_query]) or [""]
        if self._heard.strip() or not self._error_shape.fullmatch(error):
            raise self._garbled(";".join([*answers, error]))
        self._in_step, self._answered_s = True, time.monotonic()
        return answers, error

    def _ask(self, commands: Sequence[str]) -> list[str]:
        answers: list[str] = []
        for message in [_joined(commands)] if self._settings.compound else commands:
            self._wire.send(f"{message}\n".encode())
            if self._settings.compound or is_query(message):
                answers += _answers(self._await(message, lambda line: True))
        return answers

    def _await(self, request: str, wanted: Callable[[str], object], cure: str | None = None) -> str:
        """The first whole line that is wanted, within the timeout."""
        deadline_s = time.monotonic() + self._settings.timeout_s
        passed = ""
        while True:
            *lines, self._heard = self._heard.split(b"\n")
            for place, raw in enumerate(lines, start=1):
                passed = raw.decode("ascii", errors="replace").strip()
                if wanted(passed):
                    self._heard = b"\n".join([*lines[place:], self._heard])
                    return passed
            left_s = deadline_s - time.monotonic()
            if left_s <= 0 or len(self._heard) > _LONGEST_REPLY:
                raise self._silence(
                    request, self._heard.decode("ascii", errors="replace") or passed, cure
                )
            self._heard += self._wire.receive(left_s)

    def _rest_of_errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _LONGEST_QUEUE and self._code(error := self._ask_with_error(())[1]):
            errors.append(error)
        return errors

    def _code(self, error: str) -> int:
        return int(self._error_shape.sub(r"\1", error))

    def _is_expected(self, identity: str) -> bool:
        return (
            "".join(self._settings.identity.split()).casefold()
            in "".join(identity.split()).casefold()
        )

    def _silence(self, request: str, heard: str, cure: str | None) -> LinkError:
        what = f"sent only {_shown(heard)} in reply to" if heard else "did not answer"
        cure = cure or self._wire.cure
        if heard.endswith("\r"):
            cure = 'its replies seem to end in a carriage return, so set reply_end = "cr"'
        elif self.old_errors and request != "*IDN?":
            cure = f"it last reported {_shown(self.old_errors[-1])}, so check its commands and settings in the rig file"
        return LinkError(
            f"{self._name}: {self._wire.address} {what} {_shown(request)} within {self._settings.timeout_s:g} s; {cure}"
        )

    def _garbled(self, reply: str, wanted: str = "a whole reply") -> LinkError:
        self._in_step = False
        return LinkError(
            f"{self._name}: sent {_shown(reply)} in place of {wanted}; check its cable and its commands"
        )


def _joined(commands: Sequence[str]) -> str:
    """A leading colon takes the parser back to the root; without it a command is read below the last one."""
    return ";".join(
        c if c.startswith("*") or not place else f":{c}" for place, c in enumerate(commands)
    )


def _answers(line: str) -> list[str]:
    return [answer.strip() for answer in _ANSWER.findall(line)]


def _shown(text: str) -> str:
    return ascii(text if len(text) <= 90 else f"{text[:87]}...")
