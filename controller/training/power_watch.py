"""Notice boards that lost power and got it back during a measurement or a restore.

A run knows its network by its last steps (`power_check`). A measurement has no such rows, so the network is probed
before it begins. That probe is repeated only if a device has been reconnected meanwhile.
"""

import contextlib
import logging
from collections.abc import Iterator

import numpy as np

from controller.edges.measurement import Measurement
from controller.edges.measuring.shorts import shares_of_step
from controller.training.fingerprint import answer_with, rms
from drivers.errors import HardwareError, PowerLossError, UnreachableError
from drivers.ports import Floats
from drivers.rig.rig import Rig

_DRIVEN_NODES = 3
#: In shares of the probe's step. Noise moves the answers by less.
_LEAST_CHANGE = 0.03

_log = logging.getLogger("twinrig")


@contextlib.contextmanager
def watching_power(rig: Rig) -> Iterator[None]:
    """Raise if the edges were wiped meanwhile, even in place of an error, which the loss may have caused."""
    if rig.spec.in_process:  # It has no link to lose.
        yield
        return
    watch = _Watch(rig)
    try:
        with rig.recovery.checking(watch.check):
            yield
    except (PowerLossError, UnreachableError):
        raise
    except Exception:
        watch.check()
        raise
    watch.check()


def check_restored(rig: Rig, snapshot: Measurement) -> None:
    """After a restore with a reconnection in it. Its own last measurement may have come before the loss."""
    siemens = np.nanmin(snapshot.free_ohms) / snapshot.free_ohms
    probe = _Probe(rig)
    probe.check_against(None if np.isnan(siemens).any() else probe.calculated(siemens))


class _Watch:
    def __init__(self, rig: Rig) -> None:
        self._recovery, self._probe = rig.recovery, _Probe(rig)
        self._checked = rig.recovery.count
        before = self._probe.measured()
        # After a reconnection, those may be the answers of wiped boards already.
        self._before = before if self._checked == rig.recovery.count else None

    def check(self) -> None:
        if self._checked != self._recovery.count:
            self._probe.check_against(self._before)
            self._checked = self._recovery.count


class _Probe:
    """Its answers are the share of a small step on each of a few nodes that reaches each other node."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        wiring = rig.spec.wiring
        # A manual rig has no drives of its own, and a probe is not worth two more patches.
        drives = [terminal for terminal in wiring.drive if terminal.twin == "free"]
        count = min(_DRIVEN_NODES, len(drives), len(rig.network.nodes) - 1)
        self._driven = [
            drives[place] for place in np.linspace(0, len(drives) - 1, count, dtype=int)
        ]
        self._sensed = [t for t in wiring.sense if t.twin == "free" and t not in self._driven]

    def check_against(self, expected: Floats | None) -> None:
        """Raise if the answers are nearer to those at power-up than to these. Warn if there is no telling."""
        rig = self._rig
        count = None
        while count != rig.recovery.count:
            count = rig.recovery.count
            if expected is None or (now := self.measured()) is None:
                _log.warning(
                    "a device was reconnected, and twinrig cannot tell whether the boards kept their power; "
                    "if they lost it, every edge is back at mid-scale and this result is not to be trusted"
                )
                return
            at_power_up = self.calculated(np.ones(len(rig.network.edges)))
            if rms(now - expected) > max(_LEAST_CHANGE, rms(now - at_power_up)):
                rig.recovery.power_lost(
                    "after a reconnection the network answers more as it does at power-up"
                )

    def measured(self) -> Floats | None:
        """None on a rig that has too few channels, or is too faulty, to tell."""
        rig = self._rig
        if len(self._driven) < 2 or not self._sensed:
            return None
        try:
            rig.connect_terminals(self._driven)
            return shares_of_step(rig, self._driven, np.eye(len(self._driven)), self._sensed)
        except (PowerLossError, UnreachableError):
            raise
        except HardwareError:
            return None
        finally:
            rig.make_safe()

    def calculated(self, siemens: Floats) -> Floats:
        driven, sensed = (
            [terminal.node for terminal in terminals] for terminals in (self._driven, self._sensed)
        )
        return np.array(
            [
                answer_with(siemens, self._rig.network, driven, sensed, row)
                for row in np.eye(len(driven))
            ]
        )
