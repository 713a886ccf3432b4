"""Notice boards that lost power and got it back while an instrument was out of reach.

The supply then reads as on again, or the rig has none wired to read. What shows the loss is that
the network no longer matches its fingerprint, and has gone back to answering as it does at
power-up. Such boards are "wiped". A fingerprint is a few rows of inputs with the answers that
they should get, and `power_references.py` has the ways to come by one.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

from controller.model.spanning import Probe
from controller.training.fingerprint import Fingerprint, miss_of
from drivers.errors import PowerLossError, UnreachableError
from drivers.ports import Floats
from drivers.rig.rig import Rig


class CannotTell(Exception):
    """The network cannot be probed, or there is nothing to compare its answers with."""


class Reference(NamedTuple):
    """How the network should answer, and how it would if its edges had been wiped."""

    fingerprint: Fingerprint
    #: Reads the network's present answers.
    probe: Probe
    #: The answers of equal edges to the fingerprint's inputs.
    at_power_up: Floats
    #: A run's first inputs and outputs, if the run is unlikely to be back at them by chance. They
    #: show power-up more exactly than equal edges do, because they allow for these chips' sizes.
    first_steps: tuple[Floats, Floats] | None = None


class PowerCheck:
    """Checks the network after each reconnection that comes after this object was made.

    `reference` returns what to compare the network with, or None if a loss of power would have cost
    next to nothing. It may raise `CannotTell`, which gives the user a warning.
    """

    def __init__(self, rig: Rig, reference: Callable[[], Reference | None]) -> None:
        self._recovery = rig.recovery
        self._reference = reference
        self._reconnections_checked = rig.recovery.count

    def check(self) -> None:
        """Raise `PowerLossError` if the boards were wiped.

        The rig is touched only if a device has been reconnected since the last check.
        """
        # A loop, because another reconnection may come while the network is being probed.
        while self._reconnections_checked != self._recovery.count:
            self._reconnections_checked = self._recovery.count
            try:
                reference = self._reference()
                if reference is not None:
                    self._compare(reference)
            except CannotTell:
                logging.getLogger("twinrig").warning(
                    "a device was reconnected, and twinrig cannot tell whether the boards kept "
                    "their power; if they lost it, every edge is back at mid-scale and this result "
                    "is not to be trusted"
                )
                self._reconnections_checked = self._recovery.count

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        """Check at the end of the block, so that what it measured can then be stored.

        A block that fails is checked too, because a loss of power may be what made it fail.
        """
        try:
            yield
        except (PowerLossError, UnreachableError):
            raise
        except Exception:
            self.check()
            raise
        self.check()

    def _compare(self, reference: Reference) -> None:
        """Raise `PowerLossError` if the answers are off, and are nearer to those of power-up."""
        fingerprint, probe, at_power_up, first_steps = reference
        miss_volts, allowed_volts = fingerprint.compare(probe)
        # A miss alone proves nothing: one step can move an output far when an edge is near code 0.
        wiped = False
        if miss_volts > allowed_volts:
            wiped = miss_of(probe, fingerprint.inputs, at_power_up) < miss_volts
        # The first steps show power-up more exactly, so they are tried even after a smaller miss.
        if not wiped and first_steps is not None and miss_volts > allowed_volts / 2:
            first_inputs, first_outputs = first_steps
            wiped = miss_of(probe, first_inputs, first_outputs) < miss_volts / 2
        if wiped:
            self._recovery.power_lost(
                f"after a reconnection the network's answers are {miss_volts:.3f} V off, "
                "and it answers more as it does at power-up"
            )
