"""A simulated board behind several instruments, which log their calls and fail when they are told to."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from drivers import LinkError, Rig
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import rig_from_tables
from drivers.spec.wiring import Terminal

FREE_A, FREE_B, FREE_C = (Terminal("free", node) for node in "ABC")
SETTLE_S = 0.003
#: 12.5 periods of the debouncer at 1 kHz, with no margin.
CASCADE_S = 0.0125
TIMING = {"settle_s": SETTLE_S, "debouncer_hz": 1e3, "margin": 1.0}

#: Which instrument has each kind of channel. The one with only lines comes first in the rig file.
APART = {"switch": "dio", "trigger": "dio", "drive": "dac", "sense": "dac", "supply": "psu"}
TOGETHER = {**APART, "switch": "dac", "trigger": "dac"}
WRITES = ("write_volts", "write_lines", "set_power", "scan_volts", "write_then_read", "write_then_trigger")


class Call(NamedTuple):
    device: str
    method: str
    arguments: tuple
    #: Whether Ctrl-C would have had to wait for this call.
    guarded: bool


class Instrument:
    """Serves the essential ports, the supply and the clock."""

    def __init__(self, name, bench):
        self.name = name
        self.bench = bench
        self.identity = f"{name} no. 1"
        self.is_open = False
        self.volts = {}
        self.lines = {}
        self.on = True
        #: For each method, what happens in place of its next calls. Each is given the true call.
        self.planned = defaultdict(deque)

    def fail(self, method, times=1, error=LinkError, carried_out=False, meanwhile=None):
        """Have the next calls of a method raise, before or after they have taken effect."""

        def failing(true_call):
            if carried_out:
                true_call()
            if meanwhile:
                meanwhile()
            raise error(f"{self.name} is away")

        self.planned[method].extend([failing] * times)

    def reply(self, method, *replies):
        """Have the next calls of a method give these replies."""
        self.planned[method].extend(lambda true_call, reply=reply: reply for reply in replies)

    def before(self, method, action=lambda: None):
        """Have something happen as the next call of a method begins. The call then succeeds."""

        def acting(true_call):
            action()
            return true_call()

        self.planned[method].append(acting)

    def reset(self):
        """Put every output at 0 V and every line low, as at power-up."""
        self.set_volts(tuple(self.volts), [0.0] * len(self.volts))
        self.set_lines(tuple(self.lines), [False] * len(self.lines))

    def set_volts(self, channels, volts):
        self.volts.update(zip(channels, volts, strict=True))
        if channels:
            self.bench.sim.write_volts(channels, volts)

    def set_lines(self, lines, levels):
        for line, level in zip(lines, levels, strict=True):
            if line == "trigger" and level != self.lines.get(line, False):
                self.bench.steps.append(self.bench.volts)
            self.lines[line] = level
        if lines:
            self.bench.sim.write_lines(lines, levels)

    def sense(self, channels):
        readings = self.bench.sim.read_volts(channels)
        return [self.bench.misread(channel, volts) for channel, volts in zip(channels, readings, strict=True)]

    def exchange(self, method, true_call, *arguments):
        self.bench.note(self.name, method, *arguments)
        if self.planned[method]:
            return self.planned[method].popleft()(true_call)
        if not self.is_open and method not in ("open", "close"):
            raise LinkError(f"{self.name} is not open")
        return true_call()

    def resources(self):
        return self.bench.resources

    def open(self):
        self.exchange("open", lambda: setattr(self, "is_open", True))
        return self.identity

    def close(self):
        self.exchange("close", lambda: setattr(self, "is_open", False))

    def write_volts(self, channels, volts):
        self.exchange("write_volts", lambda: self.set_volts(channels, volts), dict(zip(channels, volts, strict=True)))

    def read_volts(self, channels):
        return self.exchange("read_volts", lambda: self.sense(channels), channels)

    def write_lines(self, lines, levels):
        self.exchange("write_lines", lambda: self.set_lines(lines, levels), dict(zip(lines, levels, strict=True)))

    def read_lines(self, lines):
        return self.exchange("read_lines", lambda: [self.lines.get(line, False) for line in lines], lines)

    def set_power(self, channels, on):
        self.exchange("set_power", lambda: setattr(self, "on", on), on)

    def powered(self, channels):
        return self.exchange("powered", lambda: self.on)

    def now(self):
        return self.bench.now_s

    def sleep(self, seconds):
        self.bench.note("clock", "sleep", seconds)
        self.bench.now_s += seconds
        self.bench.sim.sleep(seconds)


class Scanner(Instrument):
    #: How long each row of a scan takes.
    row_s = 0.01

    def scan_volts(self, outputs, rows, inputs, settle_s):
        def scan():
            readings = []
            for row in rows.tolist():
                self.set_volts(outputs, row)
                self.bench.sim.sleep(settle_s)
                readings.append(self.sense(inputs))
            self.bench.now_s += len(rows) * self.row_s + self.bench.rig.spec.timing.call_s
            return np.array(readings)

        return self.exchange("scan_volts", scan, rows)


class Sequencer(Instrument):
    def write_then_read(self, outputs, volts, settle_s, inputs):
        def sequence():
            self.set_volts(outputs, volts)
            self.bench.sim.sleep(settle_s)
            return self.sense(inputs)

        return self.exchange("write_then_read", sequence, settle_s)

    def write_then_trigger(self, outputs, volts, settle_s, line, level, hold_s):
        def sequence():
            self.set_volts(outputs, volts)
            self.bench.sim.sleep(settle_s)
            self.set_lines((line,), (level,))
            self.bench.sim.sleep(hold_s)

        self.exchange("write_then_trigger", sequence, settle_s, hold_s)


class Bench:
    """A closed rig on a flawless board, by default the divider A-B-C. Each instrument is an attribute.

    Channels are named like `drive.freeA`. `homes` gives the instrument for each kind of channel, or
    for one channel by its name. `kinds` gives the class of any instrument that is not a plain one.
    """

    def __init__(self, homes=APART, *, kinds=None, edges=("A-B", "B-C"), cables=(), sim=None, unsensed=(), **tables):
        self.calls = []
        #: The outputs' voltages at each change of the trigger.
        self.steps = []
        self.events = []
        self.requests = []
        self.resources = []
        self.now_s = 100.0
        self.misread = lambda channel, volts: volts

        network = {"edges": list(edges)}
        nodes = sorted({node for edge in edges for node in edge.split("-")})
        wiring = _wiring(lambda name: "sim", nodes, cables, unsensed)
        settings = {"ideal": True, **(sim or {})}
        sim_tables = {"network": network, "wiring": wiring, "timing": TIMING, "sim": settings}
        self.sim = make_devices(rig_from_tables(sim_tables))["sim"]
        self.sim.open()

        names = dict.fromkeys(homes.values())
        self.instruments = {name: (kinds or {}).get(name, Instrument)(name, self) for name in names}
        vars(self).update(self.instruments)
        wiring = _wiring(lambda name: homes.get(name) or homes[name.split(".")[0]], nodes, cables, unsensed)
        tables["wiring"] = wiring | tables.get("wiring", {})
        tables["timing"] = TIMING | tables.get("timing", {})
        devices = {name: {"driver": "logged"} for name in names}
        spec = rig_from_tables({"network": network, "devices": devices, **tables})
        self.rig = Rig(spec, devices=self.instruments, operator=self._operate)
        self.rig.listeners.append(lambda kind, message, **details: self.events.append((kind, message, details)))

    def _operate(self, request):
        self.note("operator", "asked", self.live)
        self.requests.append(request)
        if request.cables:
            self.sim.plug({cable.output.partition(":")[2]: cable.socket for cable in request.cables})

    def opened(self):
        """Open the rig, and forget the calls so far."""
        self.rig.open()
        self.calls.clear()
        return self

    def driven(self):
        """Open the rig, put 4 V on A and 1 V on C of the free twin, and forget the calls so far."""
        self.rig.open()
        self.rig.connect(free="AC")
        self.rig.drive(free={"A": 4.0, "C": 1.0})
        self.calls.clear()
        return self

    def note(self, device, method, *arguments):
        self.calls.append(Call(device, method, arguments, self.rig.guard.held))

    def order(self, *methods):
        """The calls of these methods so far, each as `device.method`."""
        return [f"{call.device}.{call.method}" for call in self.calls if call.method in methods]

    def given(self, method):
        """The first argument of each call of this method so far."""
        return [call.arguments[0] for call in self.calls if call.method == method]

    def details(self, kind):
        return [details for each, _, details in self.events if each == kind]

    @property
    def kinds(self):
        return [kind for kind, _, _ in self.events]

    @property
    def volts(self):
        return {name: volts for each in self.instruments.values() for name, volts in each.volts.items()}

    @property
    def live(self):
        """The outputs that are away from 0 V."""
        return {name: volts for name, volts in self.volts.items() if volts}

    @property
    def closed_switches(self):
        high = {line for each in self.instruments.values() for line, level in each.lines.items() if level}
        return high - {"trigger"}


#: What `Bench.driven` leaves on.
DRIVEN = {"drive.freeA": 4.0, "drive.freeC": 1.0}
SWITCHED = {"switch.freeA", "switch.freeC"}


def raised_by(function, *arguments):
    """Return the interruption that this call raises, if any, so that a stray one cannot end pytest."""
    try:
        function(*arguments)
    except (KeyboardInterrupt, SystemExit) as error:
        return error
    return None


def _wiring(home_of, nodes, cables, unsensed):
    def channel(name):
        return f"{home_of(name)}:{name}"

    wiring = {"trigger": channel("trigger"), "supply": [channel("supply")]}
    kinds = ("drive", "switch", "sense")
    if cables:
        wiring |= {"patching": "manual", "outputs": [channel(f"drive.{cable}") for cable in cables]}
        kinds = ("sense",)
    for twin in ("free", "clamped"):
        wiring[twin] = {node: {kind: channel(f"{kind}.{twin}{node}") for kind in kinds} for node in nodes}
    for twin, node in unsensed:
        del wiring[twin][node]["sense"]
    return wiring
