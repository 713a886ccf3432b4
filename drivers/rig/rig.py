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
from drivers.spec.tuning import Tuning, fitting_tuning, warn_of_contradictions, warn_tuning_unused
from drivers.spec.wiring import TWINS, Terminal, Twin, split_channel

_BUSY_CURE = "watch it with `twinrig ui`, end it with `twinrig stop`, or wait for it"


@dataclass
class _SharedState:
    """What a rig shares with the views of it that `Rig.amended` makes."""

    connection: Connection
    #: On a manual rig, the patch that was last checked to be in place.
    plugged: Patch | None = None
    #: Closes the devices and releases the lock. It is None while the rig is closed.
    opened: contextlib.ExitStack | None = None


class Rig:
    """The twin networks and the instruments that drive, read and clock them.

    Making a rig checks the devices' settings and touches nothing. Use it in `with`, or `open` it.

    Args:
        spec: The rig file's path, a built-in rig's name, its tables, or a `RigSpec`.
        seed: Seeds a simulated bench's flaws and noise.
        operator: Is called with a `Request` whenever something must be done by hand.
        devices: Stand in for the drivers that the rig file names, by their names in that file.
    """

    def __init__(
        self,
        spec: RigLike,
        *,
        seed: int = 0,
        operator: Operator | None = None,
        devices: Mapping[str, Device] | None = None,
    ) -> None:
        spec = load_rig(spec)
        if not devices:
            devices = make_devices(spec, seed)

        self.operator = operator
        #: Inside `with rig.guard:`, Ctrl-C and other threads must wait.
        self.guard = InterruptGuard()
        #: Each listener is told of events such as retries, bad readings and sagging drives.
        self.listeners: list[Notify] = []
        #: The edges that `cut` has had pulled out.
        self.cut_edges: set[str] = set()
        self.clock = _clock_of(devices.values())
        #: How far to vary a voltage so that the converters' non-linearity averages out, or 0.
        self.dither_volts = _dither_volts_of(devices.values())

        self._links = self._make_links(spec, devices)
        name, line = split_channel(spec.wiring.trigger)
        self.trigger = Trigger(self._links[name], line, self.clock, self.guard, self.notify)
        self._cascade_s = spec.timing.cascade_s
        self._supply_check = SupplyCheck(spec, self._links, self.clock)
        self._instruments = Instruments(
            spec=spec,
            tuning=None,
            tolerances=tolerances_of(spec, None),
            links=self._links,
            clock=self.clock,
            guard=self.guard,
            notify=self.notify,
            sequenced=takes_sequences(spec.wiring, devices),
        )
        self._state = _SharedState(Connection({}, self._instruments))
        self.recovery = Recovery(
            self._instruments,
            self.trigger,
            self._supply_check,
            lambda: self._state.connection,
            self.make_safe,
        )

    # Opening and closing.

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def open(self) -> None:
        """Take the lock, reach every device and put the outputs at 0 V.

        The trigger is left at its level, so no step is made, unless `opening_may_step`.
        """
        if self._state.opened is not None:
            return
        links = list(self._links.values())
        with self.guard, contextlib.ExitStack() as undo:
            undo.enter_context(lock.hold(self.resources, cure=_BUSY_CURE))
            for link in links:
                undo.callback(link.close)
            self.recovery.expects_power = False
            self.trigger.forget_level()
            open_all(links)
            self.trigger.read_level()
            self._load_tuning()
            self._state.opened = undo.pop_all()

    def close(self) -> None:
        """Make the rig safe, close its devices and release the lock. No step is made."""
        with self.guard:
            if self._state.opened is None:
                return
            with self._state.opened:
                try:
                    self.make_safe()
                finally:
                    self._state.opened = None

    # Driving, reading and clocking.

    def connect(
        self,
        *,
        both: Iterable[str] = (),
        free: Iterable[str] = (),
        clamped: Iterable[str] = (),
        check: bool = True,
    ) -> Connection:
        """Attach an output, at 0 V, to each of these nodes, and let all other nodes float.

        Args:
            both: The nodes to drive in both twins.
            free: The nodes to drive in the free twin.
            clamped: The nodes to drive in the clamped twin.
            check: On a manual rig, whether to probe the cables that the operator has plugged in.
        """
        patch = plan_patch(self.spec, both, free, clamped)
        with self.recovery.carrying_on():
            self.make_safe()
        self.recovery.check_supply()
        if self.spec.wiring.has_switches:
            self._close_switches(patch)
        else:
            self._plug_cables(patch, check)
        return self._begin_connection(patch.drives)

    def connect_terminals(self, terminals: Collection[Terminal]) -> Connection:
        """Do what `connect` does, for nodes that are given as terminals.

        Args:
            terminals: The terminals to drive. Each is a twin and a node.
        """
        free = [terminal.node for terminal in terminals if terminal.twin == "free"]
        clamped = [terminal.node for terminal in terminals if terminal.twin == "clamped"]
        return self.connect(free=free, clamped=clamped)

    def drive(
        self, *, free: Mapping[str, float] | None = None, clamped: Mapping[str, float] | None = None
    ) -> None:
        """Set connected nodes to these voltages, and wait for the network to settle.

        Args:
            free: Volts by node, for the free twin.
            clamped: Volts by node, for the clamped twin.

        Raises:
            InputError: A node is not connected, or a voltage is outside the limits. Nothing is set.
        """
        terminal_on: dict[str, Terminal] = {}
        volts_on: dict[str, float] = {}
        for twin, volts_by_node in zip(TWINS, (free, clamped), strict=True):
            if volts_by_node is None:
                continue
            for node, volts in volts_by_node.items():
                terminal = Terminal(twin, self.network.node(node))
                channel = self.connection.channel(terminal)
                if channel in volts_on and volts_on[channel] != volts:
                    raise InputError(
                        f"one output feeds node {node} in both twins; give both the same voltage"
                    )
                terminal_on[channel] = terminal
                volts_on[channel] = volts

        # The present connection ends, because whoever holds it no longer knows its voltages.
        connection = self._begin_connection(self.connection.drives)
        connection.write(terminal_on.values(), list(volts_on.values()))

    def read(self, twin: Twin = "free", nodes: Iterable[str] | None = None) -> dict[str, float]:
        """Return the voltages of one twin's nodes, by name.

        Args:
            twin: "free" or "clamped".
            nodes: The nodes to read. By default, all that have a sense channel are read.
        """
        if twin not in TWINS:
            raise InputError(f'there is no twin {twin!r}; write "free" or "clamped"')
        if nodes is None:
            sensed = self.spec.wiring.sense
            nodes = [node for node in self.network.nodes if Terminal(twin, node) in sensed]
        names = dict.fromkeys(self.network.node(node) for node in nodes)
        if self._state.opened is None:
            raise self._closed_error()
        readings = self._instruments.inputs(Terminal(twin, name) for name in names).read()
        return dict(zip(names, readings, strict=True))

    def tick(self, hold_s: float | None = None) -> None:
        """Make exactly one learning step.

        Args:
            hold_s: How long to hold every voltage afterwards. By default they are held until the
                boards' debouncer has passed the trigger on, and the edges have stepped.

        Raises:
            OverloadError: The instrument found its outputs overloaded, and so made no step.
        """
        if self._state.opened is None:
            raise self._closed_error()
        self.trigger.tick(self._cascade_s if hold_s is None else hold_s)

    def tick_after(self, outputs: Outputs, volts: Sequence[float]) -> None:
        """Set outputs, let the network settle, and `tick`, in one exchange if the instrument can.

        Args:
            outputs: The terminals to set, from `Connection.outputs`.
            volts: The voltage for each.
        """
        if outputs.sequenced and self._state.opened is not None:
            self.trigger.tick(self._cascade_s, outputs, outputs.checked_commands(volts))
        else:
            outputs.write(volts)
            self.tick()

    def make_safe(self) -> None:
        """Put every output at 0 V and open every switch, on each device that can be reached."""
        links = self._links.values()
        with self.guard:
            if self._state.opened is None:
                raise self._closed_error()
            self._begin_connection({})
            had_failed_before = any(link.unchecked for link in links)
            try:
                make_safe(links)
            except UnreachableError:
                if had_failed_before or not self.recovery.will_carry_on:
                    raise
                # The work is to go on afterwards, so retry as often as the rig file allows.
                for link in links:
                    if link.unchecked:
                        link.call(link.rewrite)
            self.recovery.after_making_safe()

    # Changing the boards.

    def power_cycle(self) -> None:
        """Switch the boards off and on, which puts every edge back at its power-up code.

        Every signal goes to 0 V first. If no supply is wired, the operator is asked to switch it.
        """
        by_hand = not self.spec.wiring.supply
        request = Request("Switch the boards' supply off, wait a second, and switch it on again.")
        if by_hand and self.operator is None:
            raise self._no_operator_error(request)

        self.recovery.expects_power = False
        self.make_safe()
        self._supply_check.before_switching()
        if self.trigger.level:
            # A high trigger is a signal too. Lowering it makes a step, which is about to be lost.
            self.tick()

        if by_hand:
            self._ask(request)
        with self.guard:
            self._switch_supply_off_and_on()
            self._supply_check.after_switching_on()
        self.notify("power_cycle", "the boards were switched off and on")

    def cut(self, edge: str) -> None:
        """Have an edge pulled out of both twins, by the bench if it can, or else by the operator.

        Args:
            edge: The edge's name, such as "A-B".
        """
        edge = self.network.edges[self.network.edge_index(edge)]
        bench = self._self_patching_bench()
        if bench is not None:
            bench.cut(edge)
        else:
            self.make_safe()
            self._ask(Request(f"Pull the wires of edge {edge} out of both twins."))
        self.cut_edges.add(edge)
        self.notify("cut", f"edge {edge} was cut", edge=edge)

    # The rig's description and its present state.

    @property
    def spec(self) -> RigSpec:
        """The contents of the rig file."""
        return self._instruments.spec

    @property
    def network(self) -> Network:
        """The nodes and edges, which are the same in both twins."""
        return self._instruments.spec.network

    @property
    def tuning(self) -> Tuning | None:
        """The measurements of the bench's errors that are in use, or None if it is untuned."""
        return self._instruments.tuning

    @property
    def tolerances(self) -> Tolerances:
        """How far the bench's voltages can be trusted."""
        return self._instruments.tolerances

    @property
    def limits(self) -> Limits:
        """The rig file's limits, narrowed to what every output can give once it is corrected."""
        return self._instruments.tolerances.limits

    @property
    def connection(self) -> Connection:
        """The nodes that are driven now."""
        present = self._state.connection
        if present.instruments is not self._instruments:
            # That connection was made through another view of the rig, or with another tuning.
            return self._begin_connection(present.drives)
        return present

    @property
    def identities(self) -> dict[str, str | None]:
        """What each device called itself when it was opened, or None for one that is closed."""
        return {name: link.identity for name, link in self._links.items()}

    @property
    def resources(self) -> list[str]:
        """The names of what the rig locks while it is open."""
        return [name for link in self._links.values() for name in link.device.resources()]

    @property
    def energised(self) -> bool:
        """Whether any output may be away from 0 V."""
        return any(link.may_be_live() for link in self._links.values())

    @property
    def opening_may_step(self) -> bool:
        """Whether opening the rig can restart the instrument that holds the trigger."""
        device = self.trigger.link.device
        return isinstance(device, Restarting) and device.restarts_on_opening()

    @property
    def ticks(self) -> int:
        """How many clocks this `Rig` has sent, for training or for any other purpose."""
        return self.trigger.ticks

    def amended(self, spec: RigSpec | None = None, tolerances: Tolerances | None = None) -> "Rig":
        """Return a view of the same open rig under another description.

        Args:
            spec: Replaces the rig file's contents, for example to put two swapped cables right.
            tolerances: Replace the rig's tolerances.
        """
        view = copy.copy(self)
        view._instruments = self._instruments._replace(
            spec=self.spec if spec is None else spec,
            tolerances=self.tolerances if tolerances is None else tolerances,
        )
        return view

    def use_tuning(self, tuning: Tuning | None) -> None:
        """Correct the channels and judge the readings by a tuning, from the next connection on.

        Args:
            tuning: The measurements of the bench's errors, or None to treat the bench as untuned.
        """
        tolerances = tolerances_of(self.spec, tuning)
        self._instruments = self._instruments._replace(tuning=tuning, tolerances=tolerances)

    def notify(self, kind: str, message: str, **details: Any) -> None:
        """Tell every listener of an event.

        Args:
            kind: A short name for this kind of event, such as "retry".
            message: What happened, in words.
            **details: Further facts for the record, as JSON values.
        """
        for listener in self.listeners:
            listener(kind, message, **details)

    def dump_state(self) -> dict[str, Any] | None:
        """Return the state of a bench that dies with the process, or None for one that lives on."""
        if not all(isinstance(link.device, Checkpointable) for link in self._links.values()):
            return None
        devices = {name: link.device.dump_state() for name, link in self._links.items()}
        drives = [[*terminal, channel] for terminal, channel in self.connection.drives.items()]
        return {"devices": devices, "trigger": self.trigger.level, "drives": drives}

    def load_state(self, state: Mapping[str, Any] | None, *, outlived: bool = False) -> bool:
        """Bring back a bench that died with its process, unless this bench has already been used.

        Args:
            state: What `dump_state` returned.
            outlived: Whether the earlier bench went on stepping after `state` was stored.

        Returns:
            Whether the bench was brought back, along with its connection.
        """
        if state is None or state["devices"].keys() != self._links.keys():
            return False
        for name, link in self._links.items():
            if not isinstance(link.device, Checkpointable):
                return False
            if not link.device.load_state(state["devices"][name], outlived):
                return False
        self.trigger.level = state["trigger"]
        drives = {Terminal(twin, node): channel for twin, node, channel in state["drives"]}
        self._begin_connection(drives)
        self._state.plugged = None
        return True

    def _make_links(self, spec: RigSpec, devices: Mapping[str, Device]) -> dict[str, Link]:
        """Return a link to each device, which knows the outputs and switches to make safe."""
        links = {
            name: Link(name, device, spec.timing, self.clock, self.guard, self.notify)
            for name, device in devices.items()
        }
        for share in share_out(spec.wiring.outputs, links):
            share.link.outputs = share.channels
        for share in share_out(spec.wiring.switch.values(), links):
            share.link.switches = dict.fromkeys(share.channels, False)
        return links

    def _load_tuning(self) -> None:
        """Use the tuning that fits these devices. One that cannot be used gives only a warning."""
        try:
            self.use_tuning(fitting_tuning(self.spec, self.identities, self.tuning))
        except (InputError, OSError) as error:
            self.use_tuning(None)
            warn_tuning_unused(error)
        warn_of_contradictions(self.spec, self.tuning)

    def _begin_connection(self, drives: Mapping[Terminal, str]) -> Connection:
        """End the present connection, and return a new one. Nothing is sent to the devices."""
        earlier = self._state.connection
        earlier.live = False
        self._state.connection = Connection(drives, self._instruments, earlier)
        return self._state.connection

    def _close_switches(self, patch: Patch) -> None:
        lines = [self.spec.wiring.switch[terminal] for terminal in patch.drives]
        for share in share_out(lines, self._links):
            share.link.write_switches(dict.fromkeys(share.channels, True))

    def _plug_cables(self, patch: Patch, check: bool) -> None:
        """Have the operator plug in this patch, unless it is known to be in place already."""
        if patch == self._state.plugged:
            return
        self._state.plugged = None
        self._ask(Request("Plug in these cables, and unplug every other output:", patch.cables))
        bench = self._self_patching_bench()
        if bench is not None:
            bench.plug({cable.output: cable.socket for cable in patch.cables})
        if not check:
            return
        try:
            check_patch(replace(self.spec, limits=self.limits), patch, self._probe_cables)
        finally:
            with self.recovery.carrying_on():
                self.make_safe()
        self._state.plugged = patch

    def _probe_cables(self, volts: Mapping[str, float], repeats: int) -> dict[Terminal, float]:
        """Set loose outputs to these volts, and return each sensed terminal's median reading."""
        # Nobody knows yet where the cables lead, so each gets a terminal named for its output.
        loose = {Terminal("free", output): output for output in volts}
        sensed = list(self.spec.wiring.sense)
        rows = np.array([list(volts.values())])
        readings = self._begin_connection(loose).probe(loose, rows, sensed, repeats)
        return dict(zip(sensed, np.median(readings, axis=0).tolist(), strict=True))

    def _switch_supply_off_and_on(self) -> None:
        """Switch the supplies off in reverse order and on again in order, waiting after each."""
        supplies = share_out(self.spec.wiring.supply, self._links)
        for supply in reversed(supplies):
            supply.link.call(supply.link.device.set_power, supply.channels, False)
        self.clock.sleep(self.spec.timing.power_off_s)
        for supply in supplies:
            supply.link.call(supply.link.device.set_power, supply.channels, True)
        self.clock.sleep(self.spec.timing.power_on_s)

    def _self_patching_bench(self) -> SelfPatching | None:
        for link in self._links.values():
            if isinstance(link.device, SelfPatching):
                return link.device
        return None

    def _ask(self, request: Request) -> None:
        if self.operator is None:
            raise self._no_operator_error(request)
        self.operator(request)

    def _no_operator_error(self, request: Request) -> InputError:
        return InputError(
            f"{self.spec.name}: this takes an operator, and there is none to ask. {request}"
        )

    def _closed_error(self) -> BaseException:
        """Return the error for using a closed rig. Another thread that closed it may leave one."""
        if self.guard.halt is not None:
            return self.guard.halt
        return InputError(f"{self.spec.name}: the rig is not open; open it first")


def _clock_of(devices: Iterable[Device]) -> Clock:
    """Return the first device that keeps its own time, or else real time."""
    for device in devices:
        if isinstance(device, Clock):
            return device
    return WallClock()


def _dither_volts_of(devices: Iterable[Device]) -> float:
    """Return the widest sweep that any of these devices asks for."""
    sweeps = [device.dither_volts() for device in devices if isinstance(device, Nonlinear)]
    return max(sweeps, default=0.0)
