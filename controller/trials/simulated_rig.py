"""Simulated boards for trials.

Each is made afresh from a seed, and needs no instrument, no state file and no operator.
"""

import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from controller.session import Session
from controller.training.settings import TRACKING_SETTINGS, rig_defaults
from controller.trials.tuned_flaws import measured_flaws
from drivers.errors import InputError
from drivers.files.tables import fold_keys
from drivers.spec.devices import make_devices
from drivers.spec.rig_file import RigSpec, rig_from_tables
from drivers.spec.tuning import Tuning
from drivers.spec.wiring import TWINS, Wiring, is_ground

#: The least range of the simulated converters. It is widened to reach well past the rig's limits.
_RANGE_VOLTS = 10.0
#: The least supply of the simulated comparators. It is raised to leave them headroom.
_COMPARATOR_SUPPLY_VOLTS = 12.0


class SimulatedRig(NamedTuple):
    """A rig as tables that name no file, so that a worker on another machine can build it."""

    name: str
    tables: dict[str, Any]
    #: Whether each board is tuned. It has errors of its own, so it never gets the rig's tuning.
    tuned: bool = False

    def spec(self) -> RigSpec:
        """Return the rig that the tables describe, or refuse it if it has instruments."""
        spec = rig_from_tables(self.tables, self.name)
        if not spec.in_process:
            raise InputError(
                f"{self.name}: devices: trials run on the simulator alone; "
                "leave the drivers as they are"
            )
        return spec

    def checked(self) -> RigSpec:
        """Return `spec()`, once the simulator has checked its own table too."""
        spec = self.spec()
        make_devices(spec)
        return spec

    def open(self, seed: int) -> Session:
        """Open a session on the board that this seed makes."""
        tuning = None
        if self.tuned:
            tuning = _tuning_of(self.name, pickle.dumps(self.tables), seed)
        # The simulated bench plugs in its own cables.
        session = Session.open(self.spec(), seed=seed, operator=lambda request: None, serve=False)
        if tuning is not None:
            session.rig.use_tuning(tuning)
        return session


@lru_cache(maxsize=32)
def _tuning_of(name: str, pickled_tables: bytes, seed: int) -> Tuning:
    """Tune the board of this seed, as it is before any fault sets in.

    The result is cached, because tuning takes as long as a trial and many trials share a board. The
    tables are pickled so that they can be the cache's key.
    """
    tables = pickle.loads(pickled_tables)
    faultless = SimulatedRig(name, {**tables, "sim": _without(tables["sim"], "faults")})
    with faultless.open(seed) as session:
        return session.tune()


def detached(spec: RigSpec) -> SimulatedRig:
    """Return the rig in a form that reads and writes no file.

    The state file and the tracking of edges are left out, and a file of edges becomes a list.
    """
    network = fold_keys(spec.tables["network"], "network.")
    if network.get("file") is not None:
        network = spec.document()["network"]
    tables = {**spec.tables, "network": network, "sim": _without(spec.sim, "state_file")}
    if spec.training:
        tables["training"] = _without(rig_defaults(spec), *TRACKING_SETTINGS)
    return SimulatedRig(spec.name, tables)


def simulated_copy(spec: RigSpec, tuning: Tuning | None = None) -> SimulatedRig:
    """Return a simulated rig with the network, limits and channels of any rig, real or not.

    Every loose cable is free to be moved. The flaws that the rig's `tuning` measured take the place
    of those in its `[sim]` table.
    """
    tables = detached(spec).tables
    tuned = tuning is not None
    sim = _without(tables["sim"], "cables")
    if tuning is not None:
        sim |= measured_flaws(spec, tuning)
    if spec.in_process:
        return SimulatedRig(spec.name, {**tables, "sim": sim}, tuned)

    limits = spec.limits
    widest_volts = max(-limits.min_volts, limits.max_volts)
    like_the_bench = {
        "r_ab_ohms": limits.digipot_ohms,
        "output_limit_amps": limits.output_amps,
        "oscillator_hz": spec.timing.debouncer_hz,
        "range_volts": max(_RANGE_VOLTS, 2 * widest_volts),
        "comparator_supply_volts": max(_COMPARATOR_SUPPLY_VOLTS, 2 * widest_volts + 2),
    }
    tables = _without(tables, "devices", "emulated")
    tables["wiring"] = _rewired(spec.wiring)
    tables["sim"] = like_the_bench | sim
    return SimulatedRig(spec.name, tables, tuned)


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    """Return the table without these keys, however its file spelled them."""
    return {key: value for key, value in fold_keys(table, "").items() if key not in keys}


def _rewired(wiring: Wiring) -> dict[str, Any]:
    """Return a `[wiring]` table with a channel of the simulator wherever the rig has one."""
    table: dict[str, Any] = {"trigger": "sim:trigger", **{twin: {} for twin in TWINS}}
    kinds = {"drive": wiring.drive, "switch": wiring.switch, "sense": wiring.sense}
    for kind, channels in kinds.items():
        for twin, node in channels:
            table[twin].setdefault(node, {})[kind] = f"sim:{kind}_{twin}_{node}"
    if not wiring.has_switches:
        cables = []
        for number, output in enumerate(wiring.outputs):
            # A ground terminal stays one, because a run on such a rig cannot mirror its examples.
            suffix = "/gnd" if is_ground(output) else ""
            cables.append(f"sim:cable{number}{suffix}")
        table |= {"patching": "manual", "outputs": cables}
    return table
