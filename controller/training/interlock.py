"""No reading reaches the clamp rule unless the drives held their nodes while it was taken.

Each scan reads the driven nodes back. When one is further off than it has been, the drives are tried for a short or
a dead one, which stops the run. A sag that is in proportion to the voltages, and within the outputs' current, is only
the drive's own resistance, and is allowed from then on. Otherwise the same voltages are read again at a smaller swing.
The network is linear, so the answer scales back exactly, apart from noise.
"""

from collections.abc import Callable, Mapping, Sequence
from math import dist
from operator import gt, sub
from typing import Any

import numpy as np

from controller.training.task_nodes import TaskNodes
from controller.training.wiring_faults import ShortWatch, check_drives
from drivers.errors import HardwareError
from drivers.ports import Floats
from drivers.rig.rig import Rig

#: A cycle of steps has two tests of the clamps' drives, and then one for shorts.
_CYCLE, _SHORT_TEST = 3, 2
#: The sags and the edges that were found harmless are forgotten this often, so that old ones do not hide a new fault.
#: Trying an edge again takes a change of every switch, and so is done more seldom.
_FORGET_SAGS_STEPS, _FORGET_EDGES_STEPS = 150, 450
#: A sag may grow by the first factor before it is looked into again. A large allowance fades by the second.
_GROWTH, _FADING = 1.5, 0.7
_SWINGS = tuple(0.5**halvings for halvings in range(9))
_MOST_REPEATS = 8
_REST_READINGS = 4
_NOISE_SIGMAS = 4.5
#: A node that reads this share of the range off, with every drive at the same voltage, has more than an offset.
_MOST_OFFSET = 0.05

#: Takes the readings at a swing. Gives each driven terminal's sag and the free outputs, with a row for each example.
_Reader = Callable[[float], tuple[Floats, Floats]]


class SagInterlock:
    """Connects itself on first use, and again whenever something else has used the rig in between."""

    def __init__(self, rig: Rig, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self._rig = rig
        self.nodes = TaskNodes(rig, inputs, outputs)
        #: The share of their size at which the last step's voltages are applied.
        self.swing = 1.0
        self._sag_volts = rig.tolerances.sag_volts
        self._short_watch = ShortWatch(self.nodes)
        #: For each terminal that is read back: how far off it may be without being looked into.
        self._allowed: list[float] = []
        self._forget_sags()
        self._steps = 0
        self._drives_tried_at = -_CYCLE
        limits = rig.limits
        self._low = limits.min_volts
        self._high = limits.max_volts
        self._test_volts = min(2 * rig.tolerances.sag_volts, (self._high - self._low) / 10)
        self._blind_volts = max(self._test_volts, rig.tolerances.sag_volts)
        # Clamps that low edges join move together, so a dead one shows only when it is moved and they are not.
        places = range(-len(outputs), 0)
        self._moved = [
            [place for place in places if place % _CYCLE != turn] for turn in range(_SHORT_TEST)
        ]
        self._clamp_places = [
            place for place, t in enumerate(self.nodes.checked) if t.node in self.nodes.outputs
        ]
        #: The free outputs, as last read.
        self._free = [0.0] * len(outputs)

    def respond(self, inputs: list[float], held: list[float] | None = None) -> list[float]:
        """Drive the inputs, let them settle, and read the free outputs. `held` mirrors the clamps along with them."""
        nodes = self.nodes
        watch = self._short_watch
        if not nodes.connected:
            nodes.connect()
        self._steps += 1
        if self._steps % _FORGET_SAGS_STEPS == 0:
            self._forget_sags()
            if self._steps % _FORGET_EDGES_STEPS == 0:
                watch.forget()
        turn = self._steps % _CYCLE
        self.swing = 1.0
        if turn == _SHORT_TEST:
            readings = self._read_and_test(inputs, held)
        else:
            readings = nodes.read(inputs, self._moved_clamps(turn, held))
        asked = nodes.asked(inputs)
        driven = len(asked)
        if dist(readings[:driven], asked) > self._sag_volts and any(
            map(gt, map(abs, map(sub, readings, asked)), self._allowed)
        ):
            if turn == _SHORT_TEST:
                watch.forget(voltages=True)  # They may be what drew the current.
            self._free = self._respond_again(inputs, np.subtract([readings[:driven]], asked))
        else:
            self._free = readings[driven : driven + len(nodes.outputs)]
        return self._free

    def clamp_and_tick(self, held: list[float]) -> None:
        """Drive the clamped twin, at the swing of the last `respond`, let it settle, and clock the edges."""
        self.nodes.hold_and_tick(
            held if self.swing == 1.0 else self.nodes.shrunk(held, self.swing).tolist()
        )
        self.swing *= self._rig.trigger.swing

    def probe(self, rows: Floats) -> Floats:
        """The free outputs for each row of inputs, with no clock."""
        nodes = self.nodes
        count = rows.shape[1]
        if not nodes.connected:
            nodes.connect()
        readings = nodes.read_rows(rows)
        sags = readings[:, :count] - rows
        if (np.abs(sags) <= self._allowed[:count]).all():
            return readings[:, count:]
        held = nodes.held

        def read(swing: float) -> tuple[Floats, Floats]:
            nodes.hold(nodes.shrunk(held, swing).tolist())
            applied = nodes.shrunk(rows, swing)
            again = nodes.read_rows(applied)
            return again[:, :count] - applied, again[:, count:]

        return self._read_again(read, sags)[0]

    def state(self) -> dict[str, Any]:
        """As JSON values."""
        own = {
            "allowed": self._allowed,
            "steps": [self._steps, self._drives_tried_at],
            "free": self._free,
        }
        return {
            "volts": self.nodes.held if self.nodes.connected else None,
            **own,
            **self._short_watch.state(),
        }

    def load(self, state: Mapping[str, Any]) -> None:
        """Go on from that state, on the same board. Any connection that it had must still be there."""
        if state["volts"] is not None:
            self.nodes.connect(state["volts"])
        self._allowed, self._free = (
            state.get("allowed", self._allowed),
            state.get("free", self._free),
        )
        self._steps, self._drives_tried_at = state.get("steps", (0, -_CYCLE))
        self._short_watch.load(state)

    def _forget_sags(self) -> None:
        self._allowed = [self._sag_volts] * len(self.nodes.checked)

    def _read_and_test(self, inputs: list[float], mirrored: list[float] | None) -> list[float]:
        nodes = self.nodes
        watch = self._short_watch
        allowed = self._allowed
        held = mirrored or nodes.held
        # A clamp that may sag by more than it is moved could die unseen, so it is tried, and allowed less again.
        for place in self._clamp_places:
            if allowed[place] > self._blind_volts:
                check_drives(nodes, [place])
                allowed[place] = max(allowed[place] * _FADING, self._sag_volts)
        return nodes.read(inputs, held) if nodes.shared else watch.read(inputs, held)

    def _moved_clamps(self, turn: int, mirrored: list[float] | None) -> list[float]:
        """A dead clamp stays at its free voltage, which is close to the clamp's. So it is moved further from that."""
        held = self.nodes.held
        step = self._test_volts
        moved = (mirrored or held)[:]
        for place in self._moved[turn]:
            volts = moved[place] + (
                step if (held[place] > self._free[place]) == (mirrored is None) else -step
            )
            moved[place] = volts if self._low <= volts <= self._high else 2 * moved[place] - volts
        return moved

    def _respond_again(self, inputs: list[float], sags: Floats) -> list[float]:
        nodes = self.nodes
        held = self.nodes.held

        def read(swing: float) -> tuple[Floats, Floats]:
            applied = nodes.shrunk(inputs, swing).tolist()
            readings = np.array([nodes.read(applied, nodes.shrunk(held, swing).tolist())])
            return readings[:, : len(nodes.checked)] - nodes.asked(applied), readings[
                :, len(nodes.checked) :
            ]

        outputs, self.swing = self._read_again(read, sags)
        free: list[float] = outputs[0].tolist()
        return free

    def _read_again(self, read: _Reader, first_sags: Floats) -> tuple[Floats, float]:
        """The outputs at full size, and the largest swing at which the drives hold. That swing is left on."""
        tolerances = self._rig.tolerances
        allowed = np.array(self._allowed[: first_sags.shape[1]])
        worst = np.abs(first_sags).max(axis=0)
        terminal = self.nodes.checked[(worst - allowed).argmax()]
        complaint = (
            f"{terminal} reads {worst[(worst - allowed).argmax()]:.3f} V from what it is driven at"
        )
        if self._steps - self._drives_tried_at >= _CYCLE - 1:
            self._drives_tried_at = self._steps
            check_drives(self.nodes, np.flatnonzero(worst > allowed).tolist())
        # With every drive at one voltage no current flows, so these readings show the offsets and the noise.
        rests = [read(0.0) for _ in range(-(-_REST_READINGS // len(first_sags)))]
        rest_sags, rest_outputs = (np.vstack(part) for part in zip(*rests, strict=True))
        offsets = rest_sags.mean(axis=0)
        at_rest = rest_outputs.mean(axis=0)
        noise_volts = max(
            tolerances.noise_volts, float(np.sqrt(rest_sags.var(axis=0, ddof=1).mean()))
        )
        if np.abs(offsets).max() <= max(
            tolerances.sag_volts, _MOST_OFFSET * (self._high - self._low)
        ):
            halved = read(1.0)[0] - offsets
            for swing in _SWINGS:
                repeats = min(max(round(0.5 / swing), 1), _MOST_REPEATS)
                sags = halved
                halved = _mean(read, swing / 2, repeats)[0] - offsets
                # An output at its current limit sags by more than twice what it does at half the swing.
                curving = np.abs(sags - 2 * halved).max()
                by_noise = _NOISE_SIGMAS * noise_volts * (5 / repeats + 1 / _REST_READINGS) ** 0.5
                if curving > swing * tolerances.limits.sag_volts / 2 + by_noise:
                    continue
                if np.abs(sags).max() > tolerances.most_sag_volts:
                    continue
                grown = np.minimum(_GROWTH * np.abs(sags).max(axis=0), tolerances.most_sag_volts)
                self._allowed[: len(allowed)] = np.maximum(
                    allowed, grown + np.abs(offsets)
                ).tolist()
                outputs = _mean(read, swing, repeats)[1]
                if swing == 1.0:
                    return outputs, swing
                self._rig.notify(
                    "sag",
                    f"{complaint}; read again at {100 * swing:.2g}% swing",
                    node=terminal.node,
                )
                return self._rig.limits.rest_volts + (outputs - at_rest) / swing, swing
        raise HardwareError(
            f"{complaint}, and is off at small voltages too; look for a short, a loose drive cable "
            "or swapped sense cables there, or run `twinrig doctor`"
        )


def _mean(read: _Reader, swing: float, repeats: int) -> tuple[Floats, Floats]:
    sags, outputs = zip(*(read(swing) for _ in range(repeats)), strict=True)
    return np.mean(sags, axis=0), np.mean(outputs, axis=0)
