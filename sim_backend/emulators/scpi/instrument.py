"""What every SCPI instrument does: run messages, queue errors and answer the common commands."""

import inspect
import re
from collections import deque
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeVar

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.leads import Leads
from sim_backend.emulators.scpi.parser import Code, ScpiError, Unit, header_pattern, parse

Handler = Callable[..., str | None]
H = TypeVar("H", bound=Handler)

#: The error queue holds this many errors. With more, the last becomes "Queue overflow".
_QUEUE_LENGTH = 10

# The bits of IEEE 488.2's event status register.
_EXECUTION_ERROR = 16
_COMMAND_ERROR = 32
_POWER_ON = 128

#: The bit of the status byte that says that the error queue is not empty.
_ERROR_WAITING = 4


class _Command(NamedTuple):
    header: re.Pattern[str]
    handler: Handler
    fewest_arguments: int
    most_arguments: int


def command(notation: str) -> Callable[[H], H]:
    """Return a decorator that makes a method the command with this header, in a manual's notation.

    The method is given the header's numeric suffix, if it has one, and then the parameters as text.
    A query returns its reply.
    """

    def mark(method: H) -> H:
        vars(method).setdefault("notations", []).append(notation)
        return method

    return mark


class Instrument:
    """An instrument whose commands are its methods that are marked with `command`.

    `device` is its name in the wiring of the bench `live`.
    """

    #: Its answer to `*IDN?`.
    identity: ClassVar[str]
    #: The name of the driver's profile for it, or None if the driver has no such profile.
    profile: ClassVar[str | None]
    #: The speed of its serial port.
    baud: ClassVar[int]
    #: How it words an entry of its error queue.
    error_form: ClassVar[str] = '{code:+d},"{text}"'

    # Habits of its interface, which a test may change to stand for another instrument.

    #: What ends its replies on a serial port.
    serial_ending = "\n"
    #: What must end a message to it on a serial port.
    serial_message_ending = "\n"
    #: The longest message that it takes, in bytes, with the ending.
    input_buffer = 16384
    #: A command that comes this soon after another is lost.
    busy_s = 0.0
    #: Whether it restarts when DTR rises on its serial port.
    restarts_on_dtr = False
    #: What it prints after such a restart.
    banner = ""

    def __init__(self, device: str, live: LiveBench) -> None:
        self.leads = Leads(device, live)
        self._live = live
        self._errors: deque[ScpiError] = deque()
        self._event_status = 0
        self._commands = _commands_of(self)

    def run(self, message: str) -> str | None:
        """Carry out one message, and return its reply if it has one."""
        answers: list[str] = []
        with self.leads:
            self.advance()
            try:
                for unit in parse(message):
                    self._run_unit(unit, answers)
            except ScpiError as error:
                self.report(error)
        return ";".join(answers) if answers else None

    def report(self, error: ScpiError) -> None:
        """Put an error in the queue, and flag it in the event status register."""
        if error.ends_message:
            self._event_status |= _COMMAND_ERROR
        else:
            self._event_status |= _EXECUTION_ERROR
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(error)
        else:
            self._errors[-1] = ScpiError(Code.QUEUE_OVERFLOW)

    def reset(self) -> None:
        """Take the state that `*RST` gives."""

    def restart(self) -> None:
        """Switch the instrument off and on. We assume that this gives the state of `*RST`."""
        self._live.finish_step()
        with self.leads:
            self.reset()
        self._errors.clear()
        self._event_status = _POWER_ON

    @property
    def moving(self) -> bool:
        """Whether an output changes with no further command, and so needs `advance`."""
        return False

    def advance(self) -> None:
        """Bring any outputs that are `moving` up to the present."""

    def _run_unit(self, unit: Unit, answers: list[str]) -> None:
        """Carry out one command, and add any answer to `answers`.

        An error is queued, unless it is one that ends the whole message, which is raised.
        """
        try:
            # The answer to `*IDN?` is free text, so the standard allows no query after it.
            if unit.header.endswith("?") and self.identity in answers:
                raise ScpiError(Code.QUERY_AFTER_INDEFINITE)
            answer = self._dispatch(unit)
            if answer is not None:
                answers.append(answer)
        except ScpiError as error:
            if error.ends_message:
                raise
            self.report(error)

    def _dispatch(self, unit: Unit) -> str | None:
        """Call the method that has this command's header, and return its answer."""
        for known in self._commands:
            found = known.header.fullmatch(unit.header)
            if found is None:
                continue

            # A numeric suffix that is left out stands for 1.
            suffixes = [int(suffix) if suffix else 1 for suffix in found.groups()]
            arguments = [*suffixes, *unit.parameters]
            if len(arguments) < known.fewest_arguments:
                raise ScpiError(Code.MISSING_PARAMETER)
            if len(arguments) > known.most_arguments:
                raise ScpiError(Code.EXTRA_PARAMETER)
            return known.handler(*arguments)
        raise ScpiError(Code.UNDEFINED_HEADER)

    @command("*IDN?")
    def _identify(self) -> str:
        return self.identity

    @command("*RST")
    def _reset(self) -> None:
        self.reset()

    @command("*CLS")
    def _clear_status(self) -> None:
        self._errors.clear()
        self._event_status = 0

    @command("*STB?")
    def _status_byte(self) -> str:
        return str(_ERROR_WAITING if self._errors else 0)

    @command(":SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        if not self._errors:
            return self.error_form.format(code=0, text="No error")
        error = self._errors.popleft()
        return self.error_form.format(code=error.code, text=error.text)


class Ieee4882(Instrument):
    """An instrument that also has the IEEE 488.2 common commands that some makers leave out."""

    @command("*OPC?")
    def _complete(self) -> str:
        return "1"

    @command("*ESR?")
    def _read_event_status(self) -> str:
        status = self._event_status
        self._event_status = 0
        return f"{status:+d}"


def _commands_of(instrument: Instrument) -> list[_Command]:
    """Return a command for each notation with which one of the instrument's methods is marked."""
    commands = []
    for _, method in inspect.getmembers(instrument, inspect.ismethod):
        for notation in getattr(method, "notations", ()):
            parameters = inspect.signature(method).parameters.values()
            needed = [parameter for parameter in parameters if parameter.default is parameter.empty]
            header = header_pattern(notation)
            commands.append(_Command(header, method, len(needed), len(parameters)))
    return commands
