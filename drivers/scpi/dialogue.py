"""Requests and replies on one wire, kept in step.

A SCPI reply does not say which request it answers. Three rules keep the two paired, or "in step":

- Every message ends in the error query, usually `SYST:ERR?`. Its answer shows the reply is whole.
- After any doubt, the dialogue refuses all use until it is opened again.
- Opening reads past every earlier reply. An instrument works through its input in order, so by
  then each request that was given up on is either done or lost for good. To find where the old
  replies end, it sends a "marker": a set of queries whose reply cannot be mistaken for an old one.

A "compound" instrument takes several commands in one message. Others get a message for each.
"""

import itertools
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence

from drivers.errors import HardwareError, LinkError
from drivers.scpi.messages import join_commands, quoted, split_answers
from drivers.scpi.settings import Settings
from drivers.scpi.templates import is_query
from drivers.scpi.wire import Wire

#: A reply that has not ended after this many bytes is given up on. No scan gives nearly so many.
_LONGEST_REPLY_BYTES = 65536
#: The error queue is read no further than this, in case it never empties.
_MOST_QUEUED_ERRORS = 100
#: An opening's marker has from one to this many error queries, which fit the shortest message.
_MOST_MARKER_QUERIES = 8
#: Opening reads past this many lines that a starting board prints and that look like identities.
_MOST_BANNER_LINES = 8
#: A restart is looked for only after a silence this long, since no instrument restarts in less.
_IDLE_S = 1.0
#: The bit of the standard event register that says that a query's reply was lost.
_QUERY_ERROR_BIT = 4
#: The bit of that register that says that the instrument has been switched on.
_POWER_ON_BIT = 128

#: An entry of the error queue, such as `-113,"Undefined header"`. The group is its code.
_QUEUED_ERROR = re.compile(r'([+-]?\d{1,9})(?:\s*,\s*".*"|[ ,]+[A-Za-z][^"]*)')
_REGISTER = re.compile(r"(\+?\d{1,9})")
#: Any answer to `*IDN?`: the maker, the model, the serial number and the firmware.
_ANY_IDENTITY = re.compile(r'[A-Za-z][^,;"]*(,[^,;"]*){3}')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d+)?", re.IGNORECASE)
#: The errors of a spoilt message. Makers number these as they like, but word them by the standard.
_LINK_ERROR_WORDS = re.compile(
    "framing|parity|overrun|buffer overflow|communication|interrupted|unterminated|deadlock",
    re.IGNORECASE,
)
#: The words that an instrument may give in place of a number.
_NUMBER_WORDS = {"ON": 1.0, "OFF": 0.0}


class Dialogue:
    """The exchange of messages with one instrument. Each error begins with the device's `name`."""

    def __init__(self, name: str, wire: Wire, settings: Settings) -> None:
        self._name = name
        self._wire = wire
        self._settings = settings
        (self._error_query,) = settings.errors
        self._error_pattern = _QUEUED_ERROR
        if self._error_query.startswith("*"):  # Such as *ESR?, whose answer is a bare number.
            self._error_pattern = _REGISTER
        # The count starts from the process's id, so that its markers differ from the last client's.
        self._openings = itertools.count(os.getpid())
        self._unread = b""
        self._in_step = False
        self._last_answer_s = 0.0
        #: What the error queue held on opening. This can explain a silence, because an instrument
        #: may drop the rest of a message, error query and all, at a command that it does not know.
        self.old_errors: list[str] = []

    def open(self) -> str:
        """Connect, get in step, empty the error queue, and return the identity."""
        self.close()
        self._wire.open()
        self._check_identity()
        errors = self._skip_old_replies()
        identity = errors.pop()
        if not self._is_expected_identity(identity):
            raise self._garbled(identity)
        self._note_in_step()

        self.old_errors = [error for error in errors if self._error_code(error)]
        if self._error_code(errors[-1]):  # The marker did not reach the end of the queue.
            self.old_errors += self._drain_errors()
        return identity

    def close(self) -> None:
        self._in_step = False
        self._unread = b""
        self._wire.close()

    def exchange(
        self, commands: Sequence[str], count: int = 0, pattern: re.Pattern[str] | None = None
    ) -> list[float]:
        """Have these commands carried out, and return the numbers that they answer with.

        Args:
            commands: The commands and queries, in order.
            count: How many numbers must come back.
            pattern: What each number must look like. By default any number will do.
        """
        if not commands:
            return []
        if pattern is None:
            pattern = _NUMBER

        answers = self._carry_out(commands)
        values = []
        for answer in answers:
            values += [value.strip() for value in answer.split(",")]
        are_numbers = all(pattern.fullmatch(value) or value in _NUMBER_WORDS for value in values)
        if len(values) != count or not are_numbers:
            plural = "" if count == 1 else "s"
            raise self._garbled(";".join(answers), f"{count} number{plural}")
        try:
            return [float(_NUMBER_WORDS.get(value, value)) for value in values]
        except ValueError:
            raise self._garbled(";".join(answers), "numbers") from None

    def ask(self, commands: Sequence[str]) -> str:
        """Have these commands carried out, and return their one answer as text."""
        answers = self._carry_out(commands)
        if len(answers) != 1:
            raise self._garbled(";".join(answers), "one answer")
        return answers[0]

    def fits(self, commands: Sequence[str]) -> bool:
        """Say whether the instrument has room for these commands in one exchange."""
        settings = self._settings
        if settings.longest_message is None:
            return True
        if settings.compound:
            length = len(join_commands([*commands, self._error_query]))
        else:
            length = max(map(len, commands))
        return length + len(settings.message_ending) <= settings.longest_message

    def refusal(self, commands: Sequence[str], errors: Sequence[str]) -> HardwareError:
        """Return what to raise for the errors that the instrument reported after these commands.

        If a retry may cure one, the result is a `LinkError`, and the dialogue must be reopened.
        """
        reported = quoted("; ".join(errors))
        report = f"{self._name}: reports {reported} after {quoted(join_commands(commands))}"
        if any(map(self._is_transient, errors)):
            self._in_step = False
            return LinkError(
                f"{report}; check its cable and its flow control, or set pause_s or longest_message"
            )
        return HardwareError(
            f"{report}; check its cards and ranges, and its channels and commands in the rig file"
        )

    # Opening.

    def _check_identity(self) -> None:
        """Raise unless this is the expected instrument. Until then, only `*IDN?` is sent to it."""

        def is_identity(line: str) -> bool:
            return self._is_expected_identity(line) or bool(_ANY_IDENTITY.fullmatch(line))

        # A line that a board prints as it starts can look like an identity. Only a real one comes
        # twice, so keep asking until an answer repeats.
        heard = set()
        for _ in range(_MOST_BANNER_LINES + 1):
            self._send("*IDN?")
            identity = self._await_line("*IDN?", is_identity)
            if self._is_expected_identity(identity):
                return
            if identity in heard:
                break
            heard.add(identity)
        raise HardwareError(
            f"{self._name}: {self._wire.address} is {quoted(identity)}, "
            f"not {self._settings.identity!r}; correct its address or its profile in the rig file"
        )

    def _skip_old_replies(self) -> list[str]:
        """Send a marker, and return its answers: some errors, and then the identity.

        Even the identity that was just heard may have been an old reply. The marker is a number of
        error queries that no recent opening has used, so its reply cannot be an old one.
        """
        query_count = next(self._openings) % _MOST_MARKER_QUERIES + 1
        marker = [self._error_query] * query_count + ["*IDN?"]
        if self._settings.compound:
            return self._ask_marker_at_once(marker)
        return self._ask_marker_in_turn(marker)

    def _ask_marker_at_once(self, marker: list[str]) -> list[str]:
        """Send the marker as one message, and drop every line until the one that answers it."""

        def answers_marker(line: str) -> bool:
            answers = split_answers(line)
            if len(answers) != len(marker):
                return False
            return self._are_errors(answers[:-1]) and self._is_expected_identity(answers[-1])

        message = join_commands(marker)
        self._send(message)
        cure = "check its `errors` query, or set compound = false"
        return split_answers(self._await_line(message, answers_marker, cure))

    def _ask_marker_in_turn(self, marker: list[str]) -> list[str]:
        """Send the marker a query at a time, and return the answers."""
        # One error query goes first, to read past any old replies of other kinds.
        self._send(self._error_query)
        first_error = self._await_line(self._error_query, self._error_pattern.fullmatch)
        answers = [first_error, *self._ask_unchecked(marker)]
        if not self._are_errors(answers[:-1]):
            raise self._garbled(";".join(answers))
        return answers

    def _is_expected_identity(self, identity: str) -> bool:
        return _squeezed(self._settings.identity) in _squeezed(identity)

    # Exchanging.

    def _carry_out(self, commands: Sequence[str]) -> list[str]:
        """Send the commands and return their answers. Raises if the instrument reports an error."""
        if self._settings.detect_restart and time.monotonic() - self._last_answer_s >= _IDLE_S:
            self._check_not_restarted()

        answers: list[str] = []
        for batch in self._batches(commands):
            batch_answers, error = self._ask_with_error_query(batch)
            if self._error_code(error):
                distinct_errors = list(dict.fromkeys([error, *self._drain_errors()]))
                raise self.refusal(batch, distinct_errors)
            answers += batch_answers
        return answers

    def _batches(self, commands: Sequence[str]) -> Iterator[list[str]]:
        """Split the commands into runs that each fit one exchange."""
        batch: list[str] = []
        for command in commands:
            if batch and not self.fits([*batch, command]):
                yield batch
                batch = []
            batch.append(command)
        yield batch

    def _check_not_restarted(self) -> None:
        """Raise if the instrument has restarted, and so has lost its setup.

        Over RS-232 or GPIB, that can happen with no fault of the link to show it.
        """
        answers, _ = self._ask_with_error_query(["*ESR?"])
        register = ";".join(answers)
        if not _REGISTER.fullmatch(register):
            raise self._garbled(register, "its event register")
        if int(register) & _POWER_ON_BIT:
            self._in_step = False
            raise LinkError(
                f"{self._name}: has been switched off and on since it was set up; check its power"
            )

    def _ask_with_error_query(self, commands: Sequence[str]) -> tuple[list[str], str]:
        """Send the commands and the error query. Return the commands' answers, and the error."""
        if not self._in_step:
            raise LinkError(f"{self._name}: is closed, or out of step after a fault; open it again")

        # Whatever ends this early, an interrupt included, leaves a reply on its way.
        self._in_step = False
        answers = self._ask_unchecked([*commands, self._error_query])
        ends_in_error_answer = bool(answers and self._error_pattern.fullmatch(answers[-1]))
        more_came = bool(self._unread.strip())
        if more_came or not ends_in_error_answer:
            raise self._garbled(";".join(answers))
        self._note_in_step()
        error = answers.pop()
        return answers, error

    def _ask_unchecked(self, commands: Sequence[str]) -> list[str]:
        """Send the commands, and take whatever lines come next for their answers."""
        messages = commands
        if self._settings.compound:
            messages = [join_commands(commands)]

        answers: list[str] = []
        for message in messages:
            self._send(message)
            if self._settings.compound or is_query(message):
                answers += split_answers(self._await_line(message, lambda line: True))
        return answers

    def _send(self, message: str) -> None:
        self._wire.send(f"{message}\n".encode())

    def _await_line(
        self, request: str, is_wanted: Callable[[str], object], cure: str | None = None
    ) -> str:
        """Return the first whole line that is wanted, and raise if none comes within the timeout.

        Args:
            request: The message that the line should answer, for the error.
            is_wanted: Says whether a line is the awaited one. The lines before that are dropped.
            cure: What the error suggests, in place of the wire's own cure.
        """
        deadline_s = time.monotonic() + self._settings.timeout_s
        line = ""
        while True:
            whole_lines = self._unread.split(b"\n")
            self._unread = whole_lines.pop()  # What follows the last line feed is unfinished.
            for count, raw in enumerate(whole_lines, start=1):
                line = raw.decode("ascii", errors="replace").strip()
                if is_wanted(line):  # Put back the lines that came after it.
                    self._unread = b"\n".join([*whole_lines[count:], self._unread])
                    return line

            left_s = deadline_s - time.monotonic()
            if left_s <= 0 or len(self._unread) > _LONGEST_REPLY_BYTES:
                if self._unread:
                    line = self._unread.decode("ascii", errors="replace")
                raise self._unanswered(request, line, cure)
            self._unread += self._wire.receive(left_s)

    def _note_in_step(self) -> None:
        self._in_step = True
        self._last_answer_s = time.monotonic()

    # The instrument's errors, and ours.

    def _drain_errors(self) -> list[str]:
        """Read the error queue until it is empty, and return what it held."""
        errors = []
        for _ in range(_MOST_QUEUED_ERRORS):
            _, error = self._ask_with_error_query(())
            if not self._error_code(error):
                break
            errors.append(error)
        return errors

    def _are_errors(self, answers: Sequence[str]) -> bool:
        """Say whether all of these look like answers to the error query."""
        return all(map(self._error_pattern.fullmatch, answers))

    def _error_code(self, error: str) -> int:
        """Return the number in an answer to the error query. It is 0 if there was no error."""
        return int(self._error_pattern.sub(r"\1", error))

    def _is_transient(self, error: str) -> bool:
        """Say whether the error tells of a spoilt message or a restart, and not a wrong command."""
        if self._error_query.upper() == "*ESR?":
            return bool(self._error_code(error) & (_QUERY_ERROR_BIT | _POWER_ON_BIT))
        return bool(_LINK_ERROR_WORDS.search(error))

    def _unanswered(self, request: str, heard: str, cure: str | None) -> LinkError:
        """Return the error for a request that timed out. `heard` is the last thing that came."""
        problem = "did not answer"
        if heard:
            problem = f"sent only {quoted(heard)} in reply to"

        if heard.endswith("\r"):
            cure = 'its replies seem to end in a carriage return, so set reply_end = "cr"'
        elif self.old_errors and request != "*IDN?":
            cure = (
                f"it last reported {quoted(self.old_errors[-1])}, "
                "so check its commands and settings in the rig file"
            )
        elif cure is None:
            cure = self._wire.cure
        return LinkError(
            f"{self._name}: {self._wire.address} {problem} {quoted(request)} "
            f"within {self._settings.timeout_s:g} s; {cure}"
        )

    def _garbled(self, reply: str, wanted: str = "a whole reply") -> LinkError:
        """Mark the dialogue as out of step, and return the error for a senseless reply."""
        self._in_step = False
        return LinkError(
            f"{self._name}: sent {quoted(reply)} in place of {wanted}; "
            "check its cable and its commands"
        )


def _squeezed(text: str) -> str:
    """Return the text in lower case and without spaces."""
    return "".join(text.split()).casefold()
