"""A bench in terms of nodes: connect, drive, read, tick, make safe."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drivers import lock
from drivers.errors import InputError, UnreachableError
from drivers.ports import Checkpointable, Clock, Device, Nonlinear, Restarting, SelfPatching
from drivers.rig.channels import Instruments, Outputs, share_out, takes_sequences
from drivers.rig.clock import WallClock
from drivers.rig.connection import Connection
from drivers.rig.interrupts import InterruptGuard
from drivers.rig.link import Link, Notify
from drivers.rig.recovery import Recovery
from drivers.rig.safety import make_safe, open_all
from drivers.rig.supply_voltage import SupplyCheck
from drivers.rig.trigger import Trigger
from drivers.spec.devices import make_devices
from drivers.spec.network import Network
from drivers.spec.patching import Operator, Patch, Request, check_patch, plan_patch
from drivers.spec.rig_file import Limits, RigLike, RigSpec, load_rig
from drivers.spec.tolerances import Tolerances, tolerances_of
from drivers.spec.tuning import Tuning, fitting_tuning, warn_tuning_unused
from drivers.spec.wiring import TWINS, Terminal, Twin, split_channel

_BUSY_CURE = "watch it with `twinrig ui`, end it with `twinrig stop`, or wait for it"


@dataclass
class _State:
    """What a rig shares with its amended views."""

    connection: Connection
    #: On a manual rig: the patch that was last checked to be in place.
    plugged: Patch | None = None
    opened: contextlib.ExitStack | None = None


class Rig:
    """Making one checks the devices' settings and touches nothing. Use it in `with`, or `open` it."""

    def __init__(
        self,
        spec: RigLike,
        *,
        seed: int = 0,
        operator: Operator | None = None,
        devices: Mapping[str, Device] | None = None,
    ) -> None:
        """`devices`, by their names in the rig file, stand in for the drivers that it names."""
        spec = load_rig(spec)
        self.operator = operator
        self.guard = InterruptGuard()
        #: Each is told of retries, bad readings and sagging drives.
        self.listeners: list[Notify] = []

        #: The edges that `cut` has had pulled out.
        self.cut_edges: set[str] = set()
        devices = devices or make_devices(spec, seed)
        self.clock: Clock = next((d for d in devices.values() if isinstance(d, Clock)), WallClock())
        #: The sweep that averages out the converters' non-linearity. 0 if they have none that matters.
        self.dither_volts = max(
            (d.dither_volts() for d in devices.values() if isinstance(d, Nonlinear)), default=0.0
        )
        self._links = {
            name: Link(name, device, spec.timing, self.clock, self.guard, self.notify)
            for name, device in devices.items()
        }
        for link, channels, _ in share_out(spec.wiring.outputs, self._links):
            link.outputs = channels
        for link, lines, _ in share_out(spec.wiring.switch.values(), self._links):
            link.switches = dict.fromkeys(lines, False)
        device, line = split_channel(spec.wiring.trigger)
        self.trigger = Trigger(self._links[device], line, self.clock, self.guard, self.notify)
        self._supply_check = SupplyCheck(spec, self._links, self.clock)
        self._cascade_s = spec.timing.cascade_s
        sequenced = takes_sequences(spec.wiring, devices)
        self._instruments = Instruments(
            spec,
            None,
            tolerances_of(spec, None),
            self._links,
            self.clock,
            self.guard,
            self.notify,
            sequenced,
        )
        self._state = _State(Connection({}, self._instruments))
        self.recovery = Recovery(
            self._instruments,
            self.trigger,
            self._supply_check,
            lambda: self._state.connection,
            self.make_safe,
        )

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def open(self) -> None:
        """Take the lock, reach every device and put the outputs at 0 V. The trigger stays as it is."""
        if self._state.opened is not None:
            return
        links = list(self._links.values())
        with self.guard, contextlib.ExitStack() as stack:
            stack.enter_context(lock.hold(self.resources, cure=_BUSY_CURE))
            for link in links:
                stack.callback(link.close)
            self.recovery.expects_power = False
            self.trigger.forget_level()
            open_all(links)
            self.trigger.read_level()
            self._load_tuning()
            self._state.opened = stack.pop_all()

    def close(self) -> None:
        """Make the rig safe and let go of it. The trigger stays as it is."""
        with self.guard:
            if self._state.opened is not None:
                with self._state.opened:
                    try:
                        self.make_safe()
                    finally:
                        self._state.opened = None

    def amended(self, spec: RigSpec | None = None, tolerances: Tolerances | None = None) -> "Rig":
        """The same open rig under another description, such as one with two swapped cables put right."""
        view = copy.copy(self)
        view._instruments = self._instruments._replace(
            spec=spec or self.spec, tolerances=tolerances or self.tolerances
        )
        return view

    def use_tuning(self, tuning: Tuning | None) -> None:
        """From the next connection on, correct the channels and judge the readings by these measurements."""
        self._instruments = self._instruments._replace(
            tuning=tuning, tolerances=tolerances_of(self.spec, tuning)
        )

    @property
    def tuning(self) -> Tuning | None:
        return self._instruments.tuning

    @property
    def tolerances(self) -> Tolerances:
        return self._instruments.tolerances

    @property
    def limits(self) -> Limits:
        """The voltages to work within: those of the rig file, less any room that the corrections need."""
        return self._instruments.tolerances.limits

    @property
    def spec(self) -> RigSpec:
        return self._instruments.spec

    @property
    def network(self) -> Network:
        return self._instruments.spec.network

    @property
    def connection(self) -> Connection:
        """The nodes that are driven now."""
        if self._state.connection.instruments is not self._instruments:
            return self._begin_connection(
                self._state.connection.drives
            )  # It was made through another view.
        return self._state.connection

    @property
    def identities(self) -> dict[str, str | None]:
        return {name: link.identity for name, link in self._links.items()}

    @property
    def resources(self) -> list[str]:
        """What it locks while it is open."""
        return [name for link in self._links.values() for name in link.device.resources()]

    @property
    def energised(self) -> bool:
        return any(link.may_be_live() for link in self._links.values())

    @property
    def opening_may_step(self) -> bool:
        """Whether opening can restart the instrument that holds the trigger."""
        device = self._links[split_channel(self.spec.wiring.trigger)[0]].device
        return isinstance(device, Restarting) and device.restarts_on_opening()

    @property
    def ticks(self) -> int:
        """Learning steps made since the rig was opened."""
        return self.trigger.ticks

    def connect(
        self,
        *,
        both: Iterable[str] = (),
        free: Iterable[str] = (),
        clamped: Iterable[str] = (),
        check: bool = True,
    ) -> Connection:
        """Attach an output, at 0 V, to these nodes in both twins or in one, and let all others float.

        On a manual rig the operator is asked for a new patch, which is then probed unless `check` is off.
        """
        patch = plan_patch(self.spec, both, free, clamped)
        with self.recovery.patiently():
            self.make_safe()
        self.recovery.check_supply()
        if self.spec.wiring.manual:
            self._plug(patch, check)
        else:
            for link, lines, _ in share_out(
                (self.spec.wiring.switch[t] for t in patch.drives), self._links
            ):
                link.write_switches(dict.fromkeys(lines, True))
        return self._begin_connection(patch.drives)

    def connect_terminals(self, terminals: Collection[Terminal]) -> Connection:
        """As `connect`, with each twin's nodes given as terminals."""
        free, clamped = (
            [terminal.node for terminal in terminals if terminal.twin == twin] for twin in TWINS
        )
        return self.connect(free=free, clamped=clamped)

    def drive(
        self, *, free: Mapping[str, float] | None = None, clamped: Mapping[str, float] | None = None
    ) -> None:
        """Set connected nodes to these voltages, and wait for the network to settle."""
        asked: dict[str, tuple[Terminal, float]] = {}
        for twin, nodes in zip(TWINS, (free, clamped), strict=True):
            for node, volts in ({} if nodes is None else nodes).items():
                terminal = Terminal(twin, self.network.node(node))
                channel = self.connection.channel(terminal)
                if channel in asked and asked[channel][1] != volts:
                    raise InputError(
                        f"one output feeds node {node} in both twins; give both the same voltage"
                    )
                asked[channel] = terminal, volts
        # A new connection, because whoever holds the present one no longer knows its voltages.
        connection = self._begin_connection(self.connection.drives)
        connection.write(
            [terminal for terminal, _ in asked.values()], [volts for _, volts in asked.values()]
        )

    def read(self, twin: Twin = "free", nodes: Iterable[str] | None = None) -> dict[str, float]:
        """The voltages of these nodes (default: all that have a sense channel) in one twin."""
        if twin not in TWINS:
            raise InputError(f'there is no twin {twin!r}; write "free" or "clamped"')
        if nodes is None:
            nodes = [
                node
                for node in self.network.nodes
                if Terminal(twin, node) in self.spec.wiring.sense
            ]
        terminals = list(dict.fromkeys(Terminal(twin, self.network.node(node)) for node in nodes))
        if self._state.opened is None:
            raise self._closed()
        readings = self._instruments.inputs(terminals).read()
        return {terminal.node: volts for terminal, volts in zip(terminals, readings, strict=True)}

    def tick(self, hold_s: float | None = None) -> None:
        """Make exactly one learning step, holding every voltage until the clock cascade is over."""
        if self._state.opened is None:
            raise self._closed()
        self.trigger.tick(self._cascade_s if hold_s is None else hold_s)

    def tick_after(self, outputs: Outputs, volts: Sequence[float]) -> None:
        """Write, settle and `tick`, in one exchange where the instrument can."""
        if outputs.sequenced and self._state.opened is not None:
            first = outputs.shares[0].channels, outputs.checked_commands(volts), outputs.settle_s
            self.trigger.tick(self._cascade_s, first)
        else:
            outputs.write(volts)
            self.tick()

    def make_safe(self) -> None:
        """Put every output at 0 V and open every switch, on each device that can be reached."""
        links = self._links.values()
        with self.guard:
            if self._state.opened is None:
                raise self._closed()
            self._begin_connection({})
            given_up = any(link.unchecked for link in links)
            try:
                make_safe(links)
            except UnreachableError:
                if given_up or not self.recovery.patient:
                    raise
                for link in links:
                    if link.unchecked:
                        link.call(link.rewrite)
            self.recovery.after_making_safe()

    def power_cycle(self) -> None:
        """Switch the boards off and on, which puts every edge back at mid-scale. Signals go to 0 V first."""
        supplies = share_out(self.spec.wiring.supply, self._links)
        request = Request("Switch the boards' supply off, wait a second, and switch it on again.")
        if not supplies and self.operator is None:
            self._ask(request)
        self.recovery.expects_power = False
        self.make_safe()
        self._supply_check.before_switching()
        if self.trigger.level:
            self.tick()  # A high trigger is a signal too. The step that lowering it makes is about to be lost.
        if not supplies:
            self._ask(request)
        with self.guard:
            for on, wait_s in (
                (False, self.spec.timing.power_off_s),
                (True, self.spec.timing.power_on_s),
            ):
                for link, channels, _ in supplies if on else supplies[::-1]:
                    link.call(link.device.set_power, channels, on)
                self.clock.sleep(wait_s)
            self._supply_check.after_switching_on()
        self.notify("power_cycle", "the boards were switched off and on")

    def cut(self, edge: str) -> None:
        """Have this edge pulled out of both twins: by the bench if it can, or else by the operator."""
        edge = self.network.edges[self.network.edge_index(edge)]
        if bench := self._self_patching():
            bench.cut(edge)
        else:
            self.make_safe()
            self._ask(Request(f"Pull the wires of edge {edge} out of both twins."))
        self.cut_edges.add(edge)
        self.notify("cut", f"edge {edge} was cut", edge=edge)

    def notify(self, kind: str, message: str, **details: Any) -> None:
        for listener in self.listeners:
            listener(kind, message, **details)

    def dump_state(self) -> dict[str, Any] | None:
        """What a run must keep for a bench that dies with the process. None for one that lives on."""
        if not all(isinstance(link.device, Checkpointable) for link in self._links.values()):
            return None
        return {
            "devices": {name: link.device.dump_state() for name, link in self._links.items()},
            "trigger": self.trigger.level,
            "drives": [
                [*terminal, channel] for terminal, channel in self.connection.drives.items()
            ],
        }

    def load_state(self, state: Mapping[str, Any] | None, *, outlived: bool = False) -> bool:
        """Bring back such a bench, connections and all, unless it has been used since. Say whether that was done."""
        if state is None or state["devices"].keys() != self._links.keys():
            return False
        for name, link in self._links.items():
            device = link.device
            if not (
                isinstance(device, Checkpointable)
                and device.load_state(state["devices"][name], outlived)
            ):
                return False
        self.trigger.level = state["trigger"]
        self._begin_connection(
            {Terminal(twin, node): channel for twin, node, channel in state["drives"]}
        )
        self._state.plugged = None
        return True

    def _load_tuning(self) -> None:
        """A tuning that cannot be used never keeps anyone from the rig."""
        try:
            self.use_tuning(fitting_tuning(self.spec, self.identities, self.tuning))
        except (InputError, OSError) as error:
            self.use_tuning(None)
            warn_tuning_unused(error)

    def _begin_connection(self, drives: Mapping[Terminal, str]) -> Connection:
        self._state.connection.live = False
        self._state.connection = Connection(drives, self._instruments)
        return self._state.connection

    def _plug(self, patch: Patch, check: bool) -> None:
        if patch == self._state.plugged:
            return
        self._state.plugged = None
        self._ask(Request("Plug in these cables, and unplug every other output:", patch.cables))
        if bench := self._self_patching():
            bench.plug({cable.output: cable.socket for cable in patch.cables})
        if check:
            try:
                check_patch(replace(self.spec, limits=self.limits), patch, self._probe_cables)
            finally:
                with self.recovery.patiently():
                    self.make_safe()
            self._state.plugged = patch

    def _probe_cables(self, volts: Mapping[str, float], readings: int) -> dict[Terminal, float]:
        loose = {Terminal("free", output): output for output in volts}
        senses = list(self.spec.wiring.sense)
        rows = np.array([list(volts.values())])
        means = self._begin_connection(loose).probe(loose, rows, senses, readings).mean(axis=0)
        return dict(zip(senses, means.tolist(), strict=True))

    def _ask(self, request: Request) -> None:
        if self.operator is None:
            raise InputError(
                f"{self.spec.name}: this takes an operator, and there is none to ask. {request}"
            )
        self.operator(request)

    def _self_patching(self) -> SelfPatching | None:
        return next(
            (link.device for link in self._links.values() if isinstance(link.device, SelfPatching)),
            None,
        )

    def _closed(self) -> BaseException:
        """If another thread closed it, what that one left for this one to raise."""
        return self.guard.halt or InputError(
            f"{self.spec.name}: the rig is not open; open it first"
        )
