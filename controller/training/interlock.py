"""Let no reading reach the clamp rule unless the drives held their nodes while it was taken.

Each reading includes the driven nodes. A node "sags" by as much as it reads off its drive's
voltage. When a node sags by more than it is allowed, there are three possible causes:

1. A short or a dead drive. The drives are tested for these, and either stops the run.
2. The drive's own resistance. That sag is in proportion to the voltages, and within the current
   that an output may give. It is harmless, and is allowed from then on.
3. Too much current. The voltages are applied again at a smaller "swing", or share of their size.
   The network is linear, so its answer scales back exactly, apart from noise.

An instrument may also refuse a step because the clamps overload it. That step too is tried again
at a smaller swing.

If tuning has found the twins coupled, whatever the clamped twin holds leaks into the free twin's
reading. The free twin is then read again, while the clamped twin holds the same example.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from operator import gt, sub
from typing import Any, NamedTuple

import numpy as np

from controller.training.task_nodes import TaskNodes
from controller.training.wiring_faults import ShortWatch, check_drives
from drivers.errors import HardwareError, OverloadError
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: The idle clamped twin is tested in a cycle of this many steps.
_CYCLE_STEPS = 3
#: The turn of that cycle that looks for shorts. The turns before it look for dead clamps.
_SHORT_TEST_TURN = 2
#: Harmless sags are forgotten this often, so that an old allowance does not hide a new fault.
_FORGET_SAGS_STEPS = 150
#: Sound edges are forgotten less often, because testing one again changes every switch.
_FORGET_EDGES_STEPS = 450
#: A harmless sag may grow by this factor, as training moves the edges, before it is looked into.
_GROWTH = 1.5
#: An allowance that could hide a dead clamp is cut by this factor in each cycle.
_FADING = 0.7

#: Where the twins are coupled, the clamped twin pulls on the free one by a few per cent of their
#: difference. Each pass that sets the clamps to the free outputs shrinks that pull by as much.
_COUPLED_PASSES = 2

#: The swings that are tried, in order: 1, 1/2, 1/4 and so on. The last makes 20 mV of 5 V.
_SWINGS = tuple(0.5**halvings for halvings in range(9))
#: A digipot is rated for 20 mA, but an instrument may see an overload only later, as the Pico does
#: at 25 mA. So a refused step is retried with at most 0.8 V between any two nodes, which is 18 mA
#: in the 45 Ω of code 0.
_SAFE_SPAN_VOLTS = 0.8
#: With less than this between the nodes even a short would pass, so the retries end here.
_LEAST_SPAN_VOLTS = 0.2
#: A run is stopped for a sag only if the search for a sound swing has failed this many times.
_TRIES = 3
#: Scaling back magnifies the noise, so up to this many readings are averaged at a small swing.
_MOST_REPEATS = 8
#: The fewest readings from which the offsets and the noise are estimated.
_REST_READINGS = 4
#: Noise alone passes this many standard deviations only a few times in a million.
_NOISE_SIGMAS = 4.5
#: A node that reads this share of the range off, with no current flowing, has more than an offset.
_MOST_OFFSET_SHARE = 0.05


class _Reading(NamedTuple):
    """What was read at one swing. Both arrays have a row for each example."""

    #: How far each driven terminal read from its drive's voltage.
    sags: Floats
    outputs: Floats


#: Applies the present examples at a swing, and reads them.
_Reader = Callable[[float], _Reading]


class _Rest(NamedTuple):
    """The mean readings with all drives at one voltage, when no current flows to cause a sag."""

    #: How far each driven terminal reads off even so.
    offsets: Floats
    outputs: Floats
    noise_volts: float


class SagInterlock:
    """Drives a task's nodes for the supervisor, and checks that the drives hold them.

    It connects the nodes on first use, and again whenever something else has used the rig.

    Args:
        rig: An open rig.
        inputs: The task's input nodes.
        outputs: The task's output nodes.
    """

    def __init__(self, rig: Rig, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self._rig = rig
        self.nodes = TaskNodes(rig, inputs, outputs)
        #: The share of their size at which the last step's voltages were applied.
        self.swing = 1.0
        self._short_watch = ShortWatch(self.nodes)
        self._steps = 0
        self._drives_tested_at = -_CYCLE_STEPS
        #: The inputs of the last `respond`, at full size.
        self._inputs: list[float] = []
        #: The free outputs, as they were last read.
        self._free = [0.0] * len(outputs)

        self._twins_coupled = rig.tuning is not None and rig.tuning.coupling_ohms is not None
        self._low = rig.limits.min_volts
        self._high = rig.limits.max_volts
        #: A sag up to this is always allowed.
        self._sag_volts = rig.tolerances.sag_volts
        #: For each of `nodes.checked`, how far it may sag without being looked into.
        self._allowed: list[float] = []
        self._forget_sags()

        #: How far a clamp is moved to see that it follows: clearly more than it may sag, but no
        #: more than a tenth of the range.
        self._move_volts = min(2 * self._sag_volts, (self._high - self._low) / 10)
        #: With an allowance larger than this, that move cannot reveal a dead clamp.
        self._blind_volts = max(self._move_volts, self._sag_volts)
        self._clamps_to_move = [
            _clamps_to_move(len(outputs), turn) for turn in range(_SHORT_TEST_TURN)
        ]
        self._checked_clamps = [
            place
            for place, terminal in enumerate(self.nodes.checked)
            if terminal.node in self.nodes.outputs
        ]

    @property
    def connected(self) -> bool:
        """Whether the task's nodes are connected, and nothing else has used the rig since."""
        return self.nodes.connected

    def connect(self) -> None:
        """Connect the task's nodes afresh now, without waiting for their first use."""
        self.nodes.connect()

    def respond(self, inputs: list[float], held: list[float] | None = None) -> list[float]:
        """Drive the inputs, let the network settle, and return the free outputs.

        Args:
            inputs: The voltages for the free twin's inputs.
            held: The clamped twin's last voltages, mirrored, if they must turn over together with
                the inputs. By default the clamped twin starts from where it is.
        """
        nodes = self.nodes
        if not nodes.connected:
            nodes.connect()
        self.swing = 1.0
        self._inputs = inputs
        self._steps += 1
        if self._steps % _FORGET_SAGS_STEPS == 0:
            self._forget_sags()
            if self._steps % _FORGET_EDGES_STEPS == 0:
                self._short_watch.forget()

        turn = self._steps % _CYCLE_STEPS
        if turn == _SHORT_TEST_TURN:
            readings = self._read_with_short_test(inputs, held)
        else:
            readings = nodes.read(inputs, self._moved_clamps(turn, held))

        self._take(inputs, readings)
        if self._twins_coupled:
            for _ in range(_COUPLED_PASSES):
                self.read_with_twins_alike(inputs, self._free)
        return self._free

    def read_with_twins_alike(self, inputs: list[float], free: list[float]) -> None:
        """Read the free outputs again, with both twins at these inputs and clamps at `free`."""
        clamps = [min(max(volts, self._low), self._high) for volts in free]
        self.swing = 1.0
        held = clamps if self.nodes.shared else inputs + clamps
        self._take(inputs, self.nodes.read(inputs, held))

    def clamp_and_tick(self, held: list[float]) -> None:
        """Drive the clamped twin at the swing of the last `respond`, and make a learning step.

        If the instrument refuses the step as an overload, it is made at a smaller swing.

        Args:
            held: The clamped twin's voltages, at full size.
        """
        try:
            if self.swing == 1.0:
                self.nodes.hold_and_tick(held)
            else:
                self.nodes.hold_and_tick(self.nodes.shrunk(held, self.swing).tolist())
        except OverloadError as overload:
            self._tick_at_smaller_swing(held, overload)
        self.swing *= self._rig.trigger.swing  # A `Shrinking` driver may have gone lower still.

    def probe(self, rows: Floats) -> Floats:
        """Return the free outputs for each row of inputs. No step is made."""
        if not self.nodes.connected:
            self.nodes.connect()
        outputs = self._probe(rows, None)
        if self._twins_coupled:
            for _ in range(_COUPLED_PASSES):
                clamps = outputs.clip(self._low, self._high)
                held_rows = clamps if self.nodes.shared else np.hstack([rows, clamps])
                outputs = self._probe(rows, held_rows)
        return outputs

    def state(self) -> dict[str, Any]:
        """Return what a checkpoint must keep, as JSON values."""
        return {
            "volts": self.nodes.held if self.connected else None,
            "allowed": self._allowed,
            "steps": [self._steps, self._drives_tested_at],
            "free": self._free,
            **self._short_watch.state(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        """Go on from what `state` returned. The rig must still be connected as it was then."""
        if state["volts"] is not None:
            self.nodes.connect(state["volts"])
        self._allowed = state.get("allowed", self._allowed)
        self._free = state.get("free", self._free)
        self._steps, self._drives_tested_at = state.get("steps", (0, -_CYCLE_STEPS))
        self._short_watch.load(state)

    # Checking a reading.

    def _take(self, inputs: list[float], readings: list[float]) -> None:
        """Take the free outputs from a reading, or read them again if a drive sags in it."""
        nodes = self.nodes
        asked = nodes.asked(inputs)
        read_back = readings[: len(asked)]
        # One quick call clears most steps, since no single sag can exceed the length of them all.
        if math.dist(read_back, asked) > self._sag_volts and self._sags_too_far(read_back, asked):
            # A sag that is only one wild reading does not come again.
            readings = nodes.read(inputs, nodes.held)
            read_back = readings[: len(asked)]
            if self._sags_too_far(read_back, asked):
                if self._steps % _CYCLE_STEPS == _SHORT_TEST_TURN:
                    # The test voltages may be what drew the current, so take new ones next time.
                    self._short_watch.forget(voltages=True)
                self._free = self._respond_again(inputs, np.subtract([read_back], asked))
                return
        self._free = readings[len(asked) : len(asked) + len(nodes.outputs)]

    def _probe(self, rows: Floats, held_rows: Floats | None) -> Floats:
        """Return the free outputs for each row of inputs, once they were read with no sag.

        Args:
            rows: The inputs.
            held_rows: The clamped twin's voltages for each row. By default it stays as it is.
        """
        nodes = self.nodes
        input_count = rows.shape[1]
        allowed = self._allowed[:input_count]
        readings = nodes.read_rows(rows, held_rows)
        sagging = (np.abs(readings[:, :input_count] - rows) > allowed).any(axis=1)
        if not sagging.any():
            return readings[:, input_count:]

        # A sag that is only one wild reading does not come again.
        readings[sagging] = nodes.read_rows(
            rows[sagging], None if held_rows is None else held_rows[sagging]
        )
        sags = readings[:, :input_count] - rows
        if (np.abs(sags) <= allowed).all():
            return readings[:, input_count:]

        held = nodes.held

        def read_at(swing: float) -> _Reading:
            applied = nodes.shrunk(rows, swing)
            if held_rows is None:
                nodes.hold(nodes.shrunk(held, swing).tolist())
                again = nodes.read_rows(applied)
            else:
                again = nodes.read_rows(applied, nodes.shrunk(held_rows, swing))
            return _Reading(again[:, :input_count] - applied, again[:, input_count:])

        outputs, _ = self._read_again(read_at, sags)
        return outputs

    # Testing the idle clamped twin.

    def _read_with_short_test(
        self, inputs: list[float], mirrored: list[float] | None
    ) -> list[float]:
        """Return a reading with these inputs applied, and raise if it reveals a short."""
        nodes = self.nodes
        held = nodes.held if mirrored is None else mirrored
        # If a clamp may sag by more than it is moved, moving it cannot reveal a dead output.
        # Test that output directly, and reduce its allowance.
        for place in self._checked_clamps:
            if self._allowed[place] > self._blind_volts:
                check_drives(nodes, [place])
                self._allowed[place] = max(self._allowed[place] * _FADING, self._sag_volts)
        if nodes.shared:
            # The clamped twin has no inputs of its own to take test voltages.
            return nodes.read(inputs, held)
        return self._short_watch.read(inputs, held)

    def _moved_clamps(self, turn: int, mirrored: list[float] | None) -> list[float]:
        """Return the clamped twin's voltages, with this turn's clamps moved for a test.

        A node whose clamp is dead stays at its free voltage. That is too close to the clamp's
        voltage to show as a sag, so the clamp is moved further away from it.
        """
        held = self.nodes.held
        if mirrored is None:
            moved = held.copy()
            upward_volts = self._move_volts
        else:
            moved = mirrored.copy()
            upward_volts = -self._move_volts

        for place in self._clamps_to_move[turn]:
            if held[place] > self._free[place]:
                volts = moved[place] + upward_volts
            else:
                volts = moved[place] - upward_volts
            if not self._low <= volts <= self._high:
                volts = 2 * moved[place] - volts  # There is no room, so go as far the other way.
            moved[place] = volts
        return moved

    # Looking into a sag.

    def _forget_sags(self) -> None:
        self._allowed = [self._sag_volts] * len(self.nodes.checked)

    def _sags_too_far(self, read_back: list[float], asked: list[float]) -> bool:
        """Say whether any driven terminal sags by more than it is allowed."""
        sags = map(abs, map(sub, read_back, asked))
        return any(map(gt, sags, self._allowed))

    def _respond_again(self, inputs: list[float], sags: Floats) -> list[float]:
        """Return the free outputs for inputs that caused these sags, and set `swing`."""
        nodes = self.nodes
        held = nodes.held
        driven_count = len(nodes.checked)

        def read_at(swing: float) -> _Reading:
            applied = nodes.shrunk(inputs, swing).tolist()
            readings = np.array([nodes.read(applied, nodes.shrunk(held, swing).tolist())])
            read_back = readings[:, :driven_count]
            return _Reading(read_back - nodes.asked(applied), readings[:, driven_count:])

        outputs, self.swing = self._read_again(read_at, sags)
        return outputs[0].tolist()

    def _read_again(self, read_at: _Reader, first_sags: Floats) -> tuple[Floats, float]:
        """Find the cause of these sags, and read at the largest swing at which the drives hold.

        Returns the free outputs scaled back to full size, and that swing, which is left applied.
        """
        example_count, terminal_count = first_sags.shape
        allowed = np.array(self._allowed[:terminal_count])
        largest_sags = np.abs(first_sags).max(axis=0)
        worst = (largest_sags - allowed).argmax()
        terminal = self.nodes.checked[worst]
        complaint = f"{terminal} reads {largest_sags[worst]:.3f} V from what it is driven at"

        # A sag may come back in every step. Testing the drives in every second one is enough.
        if self._steps - self._drives_tested_at >= _CYCLE_STEPS - 1:
            self._drives_tested_at = self._steps
            check_drives(self.nodes, np.flatnonzero(largest_sags > allowed).tolist())

        for _ in range(_TRIES):
            rest = self._read_at_rest(read_at, example_count)
            found = self._largest_sound_swing(read_at, rest)
            if found is not None:
                break
        else:
            raise HardwareError(
                f"{complaint}, and is off at small voltages too; look for a short, a loose "
                "cable or swapped sense cables there, or run `twinrig doctor`"
            )
        swing, harmless_sags = found
        self._allow(harmless_sags, rest.offsets)

        outputs = _mean_reading(read_at, swing, _repeats_at(swing)).outputs
        if swing == 1.0:
            return outputs, swing
        message = f"{complaint}; read again at {100 * swing:.2g}% swing"
        self._rig.notify("sag", message, node=terminal.node)
        return self.nodes.scaled_back(outputs, rest.outputs, swing), swing

    def _read_at_rest(self, read_at: _Reader, example_count: int) -> _Rest:
        """Measure the offsets and the noise, at a swing of zero."""
        readings = [read_at(0.0) for _ in range(math.ceil(_REST_READINGS / example_count))]
        sags = np.vstack([reading.sags for reading in readings])
        outputs = np.vstack([reading.outputs for reading in readings])
        scatter_volts = float(np.sqrt(sags.var(axis=0, ddof=1).mean()))
        noise_volts = max(self._rig.tolerances.noise_volts, scatter_volts)
        return _Rest(sags.mean(axis=0), outputs.mean(axis=0), noise_volts)

    def _largest_sound_swing(self, read_at: _Reader, rest: _Rest) -> tuple[float, Floats] | None:
        """Return the largest swing whose sags are harmless, and those sags, or None if none is."""
        tolerances = self._rig.tolerances
        most_offset_volts = max(tolerances.sag_volts, _MOST_OFFSET_SHARE * (self._high - self._low))
        if np.abs(rest.offsets).max() > most_offset_volts:
            return None

        sags = read_at(1.0).sags - rest.offsets
        for swing in _SWINGS:
            repeats = _repeats_at(swing)
            sags_at_half = _mean_reading(read_at, swing / 2, repeats).sags - rest.offsets
            # A resistance sags in proportion to the swing. An output at its current limit sags by
            # more than twice what it does at half the swing.
            excess_volts = np.abs(sags - 2 * sags_at_half).max()
            # That excess has the variance of 1 + 2² means, and of the offsets.
            variances = 5 / repeats + 1 / _REST_READINGS
            by_noise_volts = _NOISE_SIGMAS * rest.noise_volts * variances**0.5
            in_proportion = excess_volts <= swing * tolerances.limits.sag_volts / 2 + by_noise_volts
            if in_proportion and np.abs(sags).max() <= tolerances.most_sag_volts:
                return swing, sags
            sags = sags_at_half
        return None

    def _allow(self, harmless_sags: Floats, offsets: Floats) -> None:
        """Raise each terminal's allowance to cover its offset and its sag, with room to grow."""
        count = len(offsets)
        grown = _GROWTH * np.abs(harmless_sags).max(axis=0)
        needed = np.minimum(grown, self._rig.tolerances.most_sag_volts) + np.abs(offsets)
        self._allowed[:count] = np.maximum(self._allowed[:count], needed).tolist()

    # Retrying a step that was refused.

    def _tick_at_smaller_swing(self, held: list[float], overload: OverloadError) -> None:
        """Shrink both twins alike, which leaves each edge's direction as it was, and step."""
        nodes = self.nodes
        span_volts = np.ptp(self._inputs + held)
        for swing in _SWINGS:
            span_is_fit = _LEAST_SPAN_VOLTS <= swing * span_volts <= _SAFE_SPAN_VOLTS
            if swing >= self.swing or not span_is_fit:
                continue
            inputs = nodes.shrunk(self._inputs, swing).tolist()
            try:
                nodes.drive_and_tick(inputs, nodes.shrunk(held, swing).tolist())
            except OverloadError:
                continue
            self.swing = swing
            device = self._rig.trigger.link.name
            message = f"the clamps overloaded {device}; stepped at {100 * swing:.2g}% swing"
            self._rig.notify("sag", message, device=device, swing=swing, cause=str(overload))
            return
        raise OverloadError(f"{overload}. A smaller swing is no cure")


def _clamps_to_move(clamp_count: int, turn: int) -> list[int]:
    """Return the places, counted back from the last voltage, of the clamps that this turn moves.

    Clamps that are joined by low edges move together, so a dead one shows only if it is moved while
    its neighbours are not. Each turn therefore leaves a different third of the clamps alone.
    """
    return [place for place in range(-clamp_count, 0) if place % _CYCLE_STEPS != turn]


def _repeats_at(swing: float) -> int:
    """Return how many readings to average at this swing. A smaller one needs more."""
    return min(max(round(0.5 / swing), 1), _MOST_REPEATS)


def _mean_reading(read_at: _Reader, swing: float, repeats: int) -> _Reading:
    readings = [read_at(swing) for _ in range(repeats)]
    sags = np.mean([reading.sags for reading in readings], axis=0)
    outputs = np.mean([reading.outputs for reading in readings], axis=0)
    return _Reading(sags, outputs)
