"""What every SCPI instrument does: run a message, keep an error queue, answer the common commands."""

import inspect
import re
from collections import deque
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeVar

from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi.leads import Leads
from sim_backend.emulators.scpi.parser import ScpiError, Unit, header_pattern, parse

Handler = Callable[..., str | None]
H = TypeVar("H", bound=Handler)

_QUEUE_LENGTH = 10
_POWER_ON = 128


class _Command(NamedTuple):
    header: re.Pattern[str]
    handler: Handler
    fewest: int
    most: int


def command(notation: str) -> Callable[[H], H]:
    """Marks a method as the command with this header. It takes any numeric suffix, then the parameters."""

    def mark(method: H) -> H:
        vars(method).setdefault("notations", []).append(notation)
        return method

    return mark


class Instrument:
    identity: ClassVar[str]
    #: What its driver's table calls it, and the speed of its serial port.
    profile: ClassVar[str | None]
    baud: ClassVar[int]
    error_form: ClassVar[str] = '{code:+d},"{text}"'

    # Habits of its interface, which a test may change to stand for another instrument.
    #: What ends its replies on a serial port, and what must end a message there.
    serial_ending = "\n"
    serial_message_ending = "\n"
    #: In bytes, with the ending.
    input_buffer = 16384
    #: For this long after a command, another is lost.
    busy_s = 0.0
    #: Whether it restarts when DTR rises on its serial port, and what it then prints.
    restarts_on_dtr = False
    banner = ""

    def __init__(self, device: str, live: LiveBench) -> None:
        self.leads = Leads(device, live)
        self._live = live
        self._errors: deque[ScpiError] = deque()
        self._event_status = 0
        self._commands = []
        for _, method in inspect.getmembers(self, inspect.ismethod):
            for notation in getattr(method, "notations", ()):
                parameters = inspect.signature(method).parameters.values()
                needed = sum(parameter.default is parameter.empty for parameter in parameters)
                self._commands.append(
                    _Command(header_pattern(notation), method, needed, len(parameters))
                )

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
        self._event_status |= 32 if error.ends_message else 16
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(error)
        else:
            self._errors[-1] = ScpiError(-350)

    def reset(self) -> None:
        """Take the state that `*RST` gives."""

    def restart(self) -> None:
        """Be switched off and on, which is taken to give the same state."""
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
        """Bring such outputs up to the present."""

    def _run_unit(self, unit: Unit, answers: list[str]) -> None:
        try:
            if unit.header.endswith("?") and self.identity in answers:
                raise ScpiError(-440)
            if (answer := self._dispatch(unit)) is not None:
                answers.append(answer)
        except ScpiError as error:
            if error.ends_message:
                raise
            self.report(error)

    def _dispatch(self, unit: Unit) -> str | None:
        for known in self._commands:
            if found := known.header.fullmatch(unit.header):
                arguments = [*(int(suffix or 1) for suffix in found.groups()), *unit.parameters]
                if not known.fewest <= len(arguments) <= known.most:
                    raise ScpiError(-109 if len(arguments) < known.fewest else -108)
                return known.handler(*arguments)
        raise ScpiError(-113)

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
        return "4" if self._errors else "0"

    @command(":SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        if not self._errors:
            return self.error_form.format(code=0, text="No error")
        error = self._errors.popleft()
        return self.error_form.format(code=error.code, text=error.text)


class Ieee4882(Instrument):
    """With the common commands that not every maker gives."""

    @command("*OPC?")
    def _complete(self) -> str:
        return "1"

    @command("*ESR?")
    def _read_event_status(self) -> str:
        status = self._event_status
        self._event_status = 0
        return f"{status:+d}"
