"""The simulated bench as a device: it is opened, closed, saved and brought back."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.files.paths import path_from
from drivers.ports import Channels, Floats
from drivers.spec.devices import DeviceSpec
from drivers.spec.rig_file import RigLike, load_rig
from sim_backend.bench.channel_map import ChannelMap
from sim_backend.bench.instruments import Instruments
from sim_backend.bench.state import BenchState, read_state, write_state
from sim_backend.board.board import Board
from sim_backend.board.faults import Fault, draw_fault, place_fault
from sim_backend.board.flaws import draw_flaws
from sim_backend.board.sense_wires import Charge, sense_wires
from sim_backend.board.tolerances import Chips, draw_chips
from sim_backend.circuit.drives import UNPLUGGED
from sim_backend.parts.noise import Chances, Noise
from sim_backend.settings import sim_settings, widest_volts

#: These tell the random streams apart. Stored states rely on them.
_COMPARATOR_STREAM = 1
_READ_STREAM = 2
_SPIKE_STREAM = 7
_CLOCK_STREAM = 8
#: A wait for the clock cascade is at least this long, so that round-off cannot stall it.
_LEAST_WAIT_S = 1e-9


class _Age(NamedTuple):
    """How much has been done to a board."""

    power_ups: int
    steps: int


class SimulatedBench(Instruments):
    """A board and its instruments, wired as the rig file says, and repeatable from the seed.

    Making a bench reads its state file, if there is one. Only `open` and `close` write that file.

    Args:
        rig: A rig file, the name of a built-in rig, or anything else that `load_rig` takes.
        seed: Fixes the chips and all noise. A board from a state file keeps its own seed.
        prefix: Channels go by their names in the wiring, less this prefix, such as `"box:"`.

    Raises:
        InputError: The rig's `[sim]` table or its state file cannot be used.
    """

    def __init__(self, rig: RigLike, seed: int = 0, prefix: str = "") -> None:
        self.rig = load_rig(rig)
        settings = sim_settings(self.rig)
        super().__init__(ChannelMap(self.rig, prefix), settings)
        self._check_range()
        with self._blaming("cables"):
            self._cables = self._channel_map.patched(settings.cables or {})
        self._faults = self._placed_faults()
        self._state_path = self._checked_state_path()

        self._is_open = False
        #: Whether the state file is out of date, because a session was killed with the bench open.
        self._abandoned = False
        self._opened_at_steps = 0
        #: The board's age when this process found it. None once a run's state has been loaded.
        self._age_when_found: _Age | None = None
        self._load(seed)

    def resources(self) -> Sequence[str]:
        """Name what the bench occupies, for the lock: its state file, if it has one."""
        if self._state_path is None:
            return []
        return [f"simulated board {self._state_path.resolve()}"]

    def open(self) -> str:
        """Open the bench, and return its identity."""
        if not self._is_open:
            # Another session may have saved the board after this bench was made, and before its
            # lock was taken.
            if self._state_path and self._file_stamp() != self._loaded_stamp:
                self._load(self._seed)
            self._opened_at_steps = self.board.steps
            # The file says "abandoned" until `close` rewrites it, so that a kill leaves its mark.
            self._save(abandoned=True)
            self._is_open = True
        return f"twinrig simulated bench, {len(self.rig.network.edges)} edges, seed {self._seed}"

    def close(self) -> None:
        """Close the bench, and write its state file if it has one."""
        if self._is_open:
            self._is_open = False
            # A run's checkpoint can still mend an out-of-date state file, until the board steps.
            if self.board.steps != self._opened_at_steps:
                self._abandoned = False
            self._save(abandoned=self._abandoned)

    def plug(self, cables: Mapping[str, str]) -> None:
        """Plug these cables in and unplug the rest, unless `[sim] cables` has fixed them.

        Args:
            cables: The socket of each output channel: `A`, `free.A` or `clamped.A`.
        """
        if self.settings.cables is None:
            self.board.drives.source = self._channel_map.patched(cables)
            self.board.drives.reconnect()

    def cut(self, edge: str) -> None:
        """Pull an edge out of both twins.

        Args:
            edge: The edge's name, such as `"A-B"`.
        """
        number = self.rig.network.edge_index(edge)
        name = self.rig.network.edges[number]
        if name not in self._cut_edges:
            self._cut_edges.append(name)
        self.board.add_faults([Fault("cut", at_step=0, edge=number)])

    def dump_state(self) -> dict[str, Any]:
        """Return the bench's whole state as JSON values, for a run's checkpoint."""
        return self.state().model_dump(exclude={"free_ohms", "clamped_ohms"})

    def load_state(self, state: Mapping[str, Any], outlived: bool) -> bool:
        """Take on a saved state, unless that would undo something that was done to this board.

        Args:
            state: What `dump_state` returned.
            outlived: Whether the bench made further steps after that state, and was then lost.

        Returns:
            Whether the bench took the state on.
        """
        saved = BenchState.model_validate({**state, "free_ohms": [], "clamped_ohms": []})
        if not self._can_become(saved, outlived):
            return False
        self._restore(saved)
        self._age_when_found = None
        return True

    def state(self) -> BenchState:
        """Let any clock cascade that is under way finish, and return all of the bench's state."""
        board = self.board
        while board.debouncer.next_s < math.inf:
            self.sleep(max(board.debouncer.next_s - self.time_s, _LEAST_WAIT_S))

        closed_terminals = []
        leads = []
        if self.rig.wiring.has_switches:
            closed_terminals = np.flatnonzero(board.drives.closed).tolist()
        else:
            sources = enumerate(board.drives.source.tolist())
            leads = [(terminal, output) for terminal, output in sources if output != UNPLUGGED]

        free_codes, clamped_codes = board.digipots.codes.tolist()
        free_ohms, clamped_ohms = board.ohms()
        return BenchState.model_construct(
            edges=list(self.rig.network.edges),
            taps=self.settings.taps,
            free_codes=free_codes,
            clamped_codes=clamped_codes,
            free_ohms=_none_where_cut(free_ohms),
            clamped_ohms=_none_where_cut(clamped_ohms),
            steps=board.steps,
            output_volts=board.drives.volts.tolist(),
            trigger=self.trigger,
            closed_terminals=closed_terminals,
            leads=leads,
            cut_edges=list(self._cut_edges),
            offsets_made=sorted(board.offsets_made),
            powered=board.powered,
            power_ups=self.power_ups,
            time_s=self.time_s,
            seed=self._seed,
            chips={part: draws.tolist() for part, draws in self._chips._asdict().items()},
            comparator_noise=self._comparator_noise.position(),
            read_noise=self._read_noise.position(),
            spike_chances=self._spike_chances.position(),
            clock_chances=self._clock_chances.position(),
            input_charge=(board.sense_wires.charge.volts, board.sense_wires.charge.time_s),
            opened_at_steps=self._opened_at_steps,
            abandoned=False,
        )

    # Checking the `[sim]` table against the rig.

    def _check_range(self) -> None:
        if widest_volts(self.rig) >= self._range_volts:
            raise InputError(
                f"{self.rig.name}: limits: not inside sim.range_volts "
                f"(±{self._range_volts:g} V); raise it"
            )

    def _placed_faults(self) -> list[Fault]:
        """Return the rig file's faults, with their edges and nodes turned into numbers."""
        faults = []
        for number, table in enumerate(self.settings.faults, start=1):
            with self._blaming(f"faults[{number}].where"):
                faults.append(place_fault(table, self.rig.network))
        return faults

    def _checked_state_path(self) -> Path | None:
        if not self.settings.state_file:
            return None
        path = path_from(self.rig.folder, self.settings.state_file)
        if not path.parent.is_dir():
            raise InputError(
                f"{self.rig.name}: sim.state_file: there is no folder {path.parent}; make it"
            )
        return path

    @contextlib.contextmanager
    def _blaming(self, key: str) -> Iterator[None]:
        """Put the rig's name and this key of `[sim]` in front of any `InputError`."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.rig.name}: sim.{key}: {error}") from None

    # Making, restoring and saving the board.

    def _age(self) -> _Age:
        return _Age(self.power_ups, self.board.steps)

    def _can_become(self, saved: BenchState, outlived: bool) -> bool:
        """Say whether taking on the `saved` state would undo nothing that was done to this board.

        The board must be unused since it was found, and of the same build. `outlived` says whether
        the saved bench went on stepping after the state was saved.
        """
        if self._age() != self._age_when_found:
            return False
        if tuple(saved.edges) != self.rig.network.edges or saved.taps != self.settings.taps:
            return False
        if len(saved.output_volts) != len(self.rig.wiring.outputs):
            return False
        if self._state_path is None:
            return True

        # A kill leaves the state file as it was when that session opened the bench.
        if self._abandoned and self._age() == _Age(saved.power_ups, saved.opened_at_steps):
            return True
        # Otherwise the state file is the truth, and the saved state must agree with it.
        return (
            self.board.digipots.codes.tolist() == [saved.free_codes, saved.clamped_codes]
            and self._cut_edges == saved.cut_edges
            and self._age() == _Age(saved.power_ups, saved.steps)
            and not outlived
        )

    def _load(self, seed: int) -> None:
        """Take the board from the state file. If there is none, make a new one from this seed."""
        self._loaded_stamp = self._file_stamp()
        if self._state_path is not None and self._loaded_stamp is not None:
            state = read_state(self._state_path, self.rig.network.edges, self.settings.taps)
            self._restore(state)
            self._abandoned = state.abandoned
        else:
            self._build(seed, draw_chips(seed, len(self.rig.network.edges)))
        self._age_when_found = self._age()

    def _build(self, seed: int, chips: Chips) -> None:
        """Power up a new board."""
        settings = self.settings
        self._seed = seed
        self._chips = chips
        self._cut_edges: list[str] = []
        self._comparator_noise = Noise(seed, _COMPARATOR_STREAM, settings.comparator_noise_volts)
        self._read_noise = Noise(seed, _READ_STREAM, settings.read_noise_volts)
        self._spike_chances = Chances(seed, _SPIKE_STREAM)
        self._clock_chances = Chances(seed, _CLOCK_STREAM)

        flaws = draw_flaws(seed, settings, self.rig)
        wires = sense_wires(settings, self.rig.network, self._spike_chances)
        board = Board(
            self.rig.network,
            settings,
            chips,
            flaws,
            self._comparator_noise,
            self._clock_chances,
            wires,
        )
        if self.rig.wiring.has_switches:
            board.drives.source = self._channel_map.wired.copy()
        else:
            board.drives.source = self._cables.copy()
            board.drives.closed[:] = True  # A cable conducts as soon as it is plugged in.
        board.add_faults(self._drawn_faults())
        self.attach(board, self._read_noise)

    def _drawn_faults(self) -> list[Fault]:
        """Return the rig file's faults, with what they leave to chance drawn from the seed."""
        edges = len(self.rig.network.edges)
        return [
            draw_fault(self._faults[number], table, edges, self._seed, number)
            for number, table in enumerate(self.settings.faults)
        ]

    def _restore(self, state: BenchState) -> None:
        """Build the board that this state describes, and put everything where it was."""
        chips = Chips(**{part: np.array(state.chips[part]) for part in Chips._fields})
        self._build(state.seed, chips)
        self._comparator_noise.seek(state.comparator_noise)
        self._read_noise.seek(state.read_noise)
        self._spike_chances.seek(state.spike_chances)
        self._clock_chances.seek(state.clock_chances)
        self.time_s = state.time_s
        self.trigger = state.trigger
        self.power_ups = state.power_ups

        board = self.board
        board.debouncer.rest(state.trigger)
        board.drift(state.time_s)
        board.follow_contacts(state.time_s)
        board.sense_wires.charge = Charge(*state.input_charge)
        # The same board may come back behind other instruments, whose outputs start at 0 V.
        if len(state.output_volts) == len(board.drives.volts):
            self._restore_drives(state)
        for edge in state.cut_edges:
            self.cut(edge)
        board.powered = state.powered
        board.offsets_made = set(state.offsets_made)
        board.set_state(np.array([state.free_codes, state.clamped_codes]), state.steps)

    def _restore_drives(self, state: BenchState) -> None:
        drives = self.board.drives
        drives.rest(np.array(state.output_volts))
        drives.closed[state.closed_terminals] = True
        if not self.rig.wiring.has_switches and self.settings.cables is None:
            for terminal, output in state.leads:
                drives.source[terminal] = output

    def _save(self, *, abandoned: bool) -> None:
        if self._state_path is not None:
            write_state(self._state_path, self.state().model_copy(update={"abandoned": abandoned}))
            self._loaded_stamp = self._file_stamp()

    def _file_stamp(self) -> tuple[int, int] | None:
        """Return a value that changes whenever the state file is written; None if there is none."""
        if self._state_path is None or not self._state_path.exists():
            return None
        status = self._state_path.stat()
        return status.st_ino, status.st_mtime_ns


class SequencingBench(SimulatedBench):
    """The bench of `[sim] sequences`, on which several calls share one round trip, or exchange."""

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
        """Set the outputs, wait for `settle_s` and read the inputs, in one exchange."""
        with self._one_exchange(self._latency_s):
            self.write_volts(outputs, volts)
            self.sleep(settle_s)
            return self.read_volts(inputs)

    def write_then_trigger(
        self,
        outputs: Channels,
        volts: Sequence[float],
        settle_s: float,
        line: str,
        level: bool,
        hold_s: float,
    ) -> None:
        """Set the outputs, wait for `settle_s`, set the line and hold it, in one exchange."""
        # The next request travels during the hold. That overlap is taken off this exchange's
        # latency, so that no call leaves the bench in mid-step.
        with self._one_exchange(max(self._latency_s - hold_s, 0.0)):
            self.write_volts(outputs, volts)
            self.sleep(settle_s)
            self.write_lines((line,), (level,))
            self.sleep(hold_s)

    @contextlib.contextmanager
    def _one_exchange(self, takes_s: float) -> Iterator[None]:
        """Count the calls inside as one, whose only latency is `takes_s`."""
        calls = self.calls
        latency_s = self._latency_s
        self._latency_s = 0.0
        self.sleep(takes_s)
        try:
            yield
        finally:
            self.calls = calls + 1
            self._latency_s = latency_s


def simulated_device(device: DeviceSpec) -> SimulatedBench:
    """Make the device of the `sim` driver, which must be the rig's only one."""
    where = f"{device.rig.name}: devices.{device.name}"
    if len(device.rig.devices) > 1:
        raise InputError(
            f"{where}: a simulated bench cannot be mixed with other devices; remove them"
        )
    if device.settings:
        first_key = next(iter(device.settings))
        raise InputError(f"{where}.{first_key}: unknown key; settings go under [sim]")

    prefix = f"{device.name}:"
    if sim_settings(device.rig).sequences:
        return SequencingBench(device.rig, device.seed, prefix)
    return SimulatedBench(device.rig, device.seed, prefix)


def _none_where_cut(ohms: Floats) -> list[float | None]:
    """Return these resistances for JSON, which has no infinity."""
    return [value if value < math.inf else None for value in ohms.tolist()]
