"""Simulated boards for trials: made afresh from a seed, with no instrument, no state file and no operator."""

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

# The simulator's converters must reach past the limits, and its comparators need headroom under their supply.
_RANGE_VOLTS, _COMPARATOR_SUPPLY_VOLTS = 10.0, 12.0


class SimulatedRig(NamedTuple):
    """A rig as tables that name no file, so that a worker on another machine can build it."""

    name: str
    tables: dict[str, Any]
    #: Each board has errors of its own, so it is given a tuning of its own, and never the rig's.
    tuned: bool = False

    def spec(self) -> RigSpec:
        spec = rig_from_tables(self.tables, self.name)
        if not spec.in_process:
            raise InputError(
                f"{self.name}: devices: trials run on the simulator alone; leave the drivers as they are"
            )
        return spec

    def checked(self) -> RigSpec:
        """As `spec`, once the simulator has checked its own table too."""
        spec = self.spec()
        make_devices(spec)
        return spec

    def open(self, seed: int) -> Session:
        tuning = _tuning_of(self.name, pickle.dumps(self.tables), seed) if self.tuned else None
        # The simulated bench plugs in its own cables.
        session = Session.open(self.spec(), seed=seed, operator=lambda request: None, serve=False)
        if tuning is not None:
            session.rig.use_tuning(tuning)
        return session


@lru_cache(maxsize=32)
def _tuning_of(name: str, pickled_tables: bytes, seed: int) -> Tuning:
    """Tuning takes as long as a trial, and many trials share a board. It is done before any fault sets in."""
    tables = pickle.loads(pickled_tables)
    with SimulatedRig(name, {**tables, "sim": _without(tables["sim"], "faults")}).open(
        seed
    ) as session:
        return session.tune()


def detached(spec: RigSpec) -> SimulatedRig:
    """The rig as its file has it, less the state file and the tracking of edges, and with an edge file written out."""
    network = fold_keys(spec.tables["network"], "network.")
    if network.get("file") is not None:
        network = spec.document()["network"]
    tables = {**spec.tables, "network": network, "sim": _without(spec.sim, "state_file")}
    if spec.training:
        tables["training"] = _without(rig_defaults(spec), *TRACKING_SETTINGS)
    return SimulatedRig(spec.name, tables)


def simulated_copy(spec: RigSpec, tuning: Tuning | None = None) -> SimulatedRig:
    """Any rig's network, limits and reach, on the simulator, with every loose cable free to be moved.

    The flaws that its `tuning` measured take the place of those in its `[sim]` table.
    """
    tables = detached(spec).tables
    tuned = tuning is not None
    sim = _without(tables["sim"], "cables") | (measured_flaws(spec, tuning) if tuning else {})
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
    kept = _without(tables, "devices", "emulated")
    return SimulatedRig(
        spec.name, {**kept, "wiring": _rewired(spec.wiring), "sim": like_the_bench | sim}, tuned
    )


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in fold_keys(table, "").items() if key not in keys}


def _rewired(wiring: Wiring) -> dict[str, Any]:
    """A `[wiring]` table with a channel of the simulator wherever the rig has one."""
    table: dict[str, Any] = {"trigger": "sim:trigger", **{twin: {} for twin in TWINS}}
    for kind, channels in (
        ("drive", wiring.drive),
        ("switch", wiring.switch),
        ("sense", wiring.sense),
    ):
        for twin, node in channels:
            table[twin].setdefault(node, {})[kind] = f"sim:{kind}_{twin}_{node}"
    if wiring.manual:
        # A ground terminal stays one, because a run on such a rig cannot mirror its examples.
        cables = [
            f"sim:cable{number}{'/gnd' * is_ground(output)}"
            for number, output in enumerate(wiring.outputs)
        ]
        table |= {"patching": "manual", "outputs": cables}
    return table
