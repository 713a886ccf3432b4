"""The simulated bench as a device: it is opened, closed, saved and brought back."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files.paths import path_from
from drivers.ports import Channels
from drivers.spec.devices import DeviceSpec
from drivers.spec.rig_file import RigLike, load_rig
from sim_backend.bench.channel_map import ChannelMap
from sim_backend.bench.instruments import Instruments
from sim_backend.bench.state import BenchState, read_state, write_state
from sim_backend.board.board import Board
from sim_backend.board.faults import Fault, place_fault
from sim_backend.board.flaws import draw_flaws
from sim_backend.board.tolerances import Chips, draw_chips
from sim_backend.circuit.drives import UNPLUGGED
from sim_backend.parts.noise import Noise
from sim_backend.settings import sim_settings


class SimulatedBench(Instruments):
    """A board and its instruments, wired as the rig file says, and repeatable from the seed.

    Channels go by their names in the wiring, less `prefix`. Making a bench reads its state file,
    if there is one; only `open` and `close` write it.
    """

    def __init__(self, rig: RigLike, seed: int = 0, prefix: str = "") -> None:
        self.rig = rig = load_rig(rig)
        settings = sim_settings(rig)
        super().__init__(ChannelMap(rig, prefix), settings)
        self._check_against_rig()
        self._state_path = (
            path_from(rig.folder, settings.state_file) if settings.state_file else None
        )
        if self._state_path is not None and not self._state_path.parent.is_dir():
            raise InputError(
                f"{rig.name}: sim.state_file: there is no folder {self._state_path.parent}; make it"
            )
        self._is_open = self._abandoned = False
        self._opened_at_steps = 0
        #: Its power-ups and steps as this process found it; None once a run's state has been loaded.
        self._found_at: tuple[int, int] | None = None
        self._load(seed)

    def resources(self) -> Sequence[str]:
        return [f"simulated board {self._state_path.resolve()}"] if self._state_path else []

    def open(self) -> str:
        if not self._is_open:
            # Another session may have saved the board between our making and our taking the lock.
            if self._state_path and self._stamp() != self._loaded_stamp:
                self._load(self._seed)
            self._opened_at_steps = self.board.steps
            self._save(abandoned=True)
            self._is_open = True
        return f"twinrig simulated bench, {len(self.rig.network.edges)} edges, seed {self._seed}"

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._abandoned &= self.board.steps == self._opened_at_steps
            self._save(abandoned=self._abandoned)

    def plug(self, cables: Mapping[str, str]) -> None:
        if self.settings.cables is None:
            self.board.drives.source = self._channel_map.patched(cables)
            self.board.drives.reconnect()

    def cut(self, edge: str) -> None:
        number = self.rig.network.edge_index(edge)
        if (name := self.rig.network.edges[number]) not in self._cut_edges:
            self._cut_edges.append(name)
        self.board.add_faults([Fault("cut", at_step=0, edge=number)])

    def dump_state(self) -> dict[str, Any]:
        return self.state().model_dump(exclude={"free_ohms", "clamped_ohms"})

    def load_state(self, state: Mapping[str, Any], outlived: bool) -> bool:
        saved = BenchState.model_validate({**state, "free_ohms": [], "clamped_ohms": []})
        if not self._can_become(saved, outlived):
            return False
        self._restore(saved)
        self._found_at = None
        return True

    def state(self) -> BenchState:
        """Everything about the bench, once any clock cascade under way has run its course."""
        board = self.board
        drives = self.board.drives
        while board.debouncer.next_s < math.inf:
            self.sleep(max(board.debouncer.next_s - self.time_s, 1e-9))
        codes = board.digipots.codes.tolist()
        ohms = [
            [value if value < math.inf else None for value in twin]
            for twin in board.ohms().tolist()
        ]
        leads = enumerate(drives.source.tolist()) if self.rig.wiring.manual else ()
        return BenchState.model_construct(
            edges=list(self.rig.network.edges),
            free_codes=codes[0],
            clamped_codes=codes[1],
            free_ohms=ohms[0],
            clamped_ohms=ohms[1],
            steps=board.steps,
            output_volts=drives.volts.tolist(),
            trigger=self.trigger,
            closed_terminals=[]
            if self.rig.wiring.manual
            else np.flatnonzero(drives.closed).tolist(),
            leads=[lead for lead in leads if lead[1] != UNPLUGGED],
            cut_edges=list(self._cut_edges),
            offsets_made=sorted(board.offsets_made),
            powered=board.powered,
            power_ups=self.power_ups,
            time_s=self.time_s,
            seed=self._seed,
            chips={part: draws.tolist() for part, draws in self._chips._asdict().items()},
            comparator_noise=self._comparator_noise.position(),
            read_noise=self._read_noise.position(),
            opened_at_steps=self._opened_at_steps,
            abandoned=False,
        )

    def _can_become(self, saved: BenchState, outlived: bool) -> bool:
        """Whether taking on that state would undo nothing that has been done to this board."""
        age = self.power_ups, self.board.steps
        if age != self._found_at:
            return False
        if tuple(saved.edges) != self.rig.network.edges or len(saved.output_volts) != len(
            self.rig.wiring.outputs
        ):
            return False
        if self._state_path is None:
            return True
        # A board with a state file has a life of its own, unless a kill has left that file behind.
        if self._abandoned and age == (saved.power_ups, saved.opened_at_steps):
            return True
        same_codes = self.board.digipots.codes.tolist() == [saved.free_codes, saved.clamped_codes]
        return (
            same_codes
            and self._cut_edges == saved.cut_edges
            and age == (saved.power_ups, saved.steps)
            and not outlived
        )

    def _check_against_rig(self) -> None:
        rig = self.rig
        settings = self.settings
        if max(-rig.limits.min_volts, rig.limits.max_volts) >= settings.range_volts:
            raise InputError(
                f"{rig.name}: limits: not inside sim.range_volts (±{settings.range_volts:g} V); raise it"
            )
        self._faults = []
        key = "cables"
        try:
            self._cables = self._channel_map.patched(settings.cables or {})
            for number, table in enumerate(settings.faults, start=1):
                key = f"faults[{number}].where"
                self._faults.append(place_fault(table, rig.network))
        except InputError as error:
            raise InputError(f"{rig.name}: sim.{key}: {error}") from None

    def _load(self, seed: int) -> None:
        self._loaded_stamp = self._stamp()
        if self._state_path is not None and self._loaded_stamp is not None:
            state = read_state(self._state_path, self.rig.network.edges)
            self._restore(state)
            self._abandoned = state.abandoned
        else:
            self._build(seed, draw_chips(seed, len(self.rig.network.edges)))
        self._found_at = self.power_ups, self.board.steps

    def _build(self, seed: int, chips: Chips) -> None:
        """Power up a new board."""
        settings = self.settings
        wiring = self.rig.wiring
        self._seed = seed
        self._chips = chips
        self._cut_edges: list[str] = []
        self._comparator_noise = Noise(seed, 1, settings.comparator_noise_volts)
        self._read_noise = Noise(seed, 2, settings.read_noise_volts)
        network = self.rig.network
        outputs = max(len(wiring.outputs), 1)
        flaws = draw_flaws(
            seed, settings, len(network.edges), len(network.nodes), outputs, wiring.manual
        )
        board = Board(network, settings, chips, flaws, self._comparator_noise)
        board.drives.source = (self._cables if wiring.manual else self._channel_map.wired).copy()
        board.drives.closed[:] = wiring.manual
        board.add_faults(self._faults)
        self.attach(board, self._read_noise)

    def _restore(self, state: BenchState) -> None:
        self._build(state.seed, Chips(*(np.array(state.chips[part]) for part in Chips._fields)))
        board = self.board
        drives = self.board.drives
        self._comparator_noise.seek(state.comparator_noise)
        self._read_noise.seek(state.read_noise)
        self.time_s = state.time_s
        self.trigger = state.trigger
        self.power_ups = state.power_ups
        board.debouncer.rest(state.trigger)
        board.drift(state.time_s)
        # The same board may come back behind other instruments, whose outputs start at 0 V.
        if len(state.output_volts) == len(drives.volts):
            drives.rest(np.array(state.output_volts))
            drives.closed[state.closed_terminals] = True
            if self.rig.wiring.manual and self.settings.cables is None:
                for terminal, output in state.leads:
                    drives.source[terminal] = output
        for edge in state.cut_edges:
            self.cut(edge)
        board.powered, board.offsets_made = state.powered, set(state.offsets_made)
        board.set_state(np.array([state.free_codes, state.clamped_codes]), state.steps)

    def _save(self, *, abandoned: bool) -> None:
        if self._state_path is not None:
            write_state(self._state_path, self.state().model_copy(update={"abandoned": abandoned}))
            self._loaded_stamp = self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        if self._state_path is None or not self._state_path.exists():
            return None
        status = self._state_path.stat()
        return status.st_ino, status.st_mtime_ns


class SequencingBench(SimulatedBench):
    """With `[sim] sequences`: the same calls, of which several make one exchange."""

    def write_then_read(
        self, outputs: Channels, volts: Sequence[float], settle_s: float, inputs: Channels
    ) -> list[float]:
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
        # The next request travels during the hold. That overlap is taken off here, so that no call leaves the
        # bench in mid-step.
        with self._one_exchange(max(self._latency_s - hold_s, 0.0)):
            self.write_volts(outputs, volts)
            self.sleep(settle_s)
            self.write_lines((line,), (level,))
            self.sleep(hold_s)

    @contextlib.contextmanager
    def _one_exchange(self, takes_s: float) -> Iterator[None]:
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
    """The `sim` driver."""
    where = f"{device.rig.name}: devices.{device.name}"
    if len(device.rig.devices) > 1:
        raise InputError(
            f"{where}: a simulated bench cannot be mixed with other devices; remove them"
        )
    if device.settings:
        raise InputError(
            f"{where}.{next(iter(device.settings))}: unknown key; settings go under [sim]"
        )
    kind = SequencingBench if sim_settings(device.rig).sequences else SimulatedBench
    return kind(device.rig, device.seed, prefix=f"{device.name}:")
